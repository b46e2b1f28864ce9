package passes

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/einsum"
	"github.com/kiln-engine/kiln/internal/graph"
)

// einsumsToMatMuls rewrites an einsum that is one matrix product to transposes and a matmul, which the other
// passes know.
func einsumsToMatMuls(e *graph.Editor) {
	for n, o := range graph.Find[op.Einsum](e.Graph) {
		if len(n.In) != 2 || n.Out[0].Late {
			continue
		}
		eq, err := einsum.Parse(o.Equation, []int{len(n.In[0].Dims), len(n.In[1].Dims)})
		if err == nil && !productOf(e, n, eq.Out, n.In[0], eq.In[0], n.In[1], eq.In[1]) {
			productOf(e, n, eq.Out, n.In[1], eq.In[1], n.In[0], eq.In[0])
		}
	}
}

func productOf(e *graph.Editor, n *graph.Node, out []einsum.Label, a *graph.Value, left []einsum.Label, b *graph.Value, right []einsum.Label) bool {
	var batch, rows, columns []einsum.Label
	for _, l := range out {
		switch {
		case !slices.Contains(right, l):
			rows = append(rows, l)
		case !slices.Contains(left, l):
			columns = append(columns, l)
		default:
			batch = append(batch, l)
		}
	}
	depth := slices.DeleteFunc(slices.Clone(left), func(l einsum.Label) bool { return slices.Contains(out, l) })
	if len(depth) != 1 || len(columns) != 1 || len(batch) > 0 && len(rows) != 1 || !slices.Contains(right, depth[0]) {
		return false
	}
	first, second := slices.Concat(batch, rows, depth), slices.Concat(batch, depth, columns)
	if len(first) != len(left) || len(second) != len(right) || !sameSize(a, slices.Index(left, depth[0]), b, slices.Index(right, depth[0])) {
		return false
	}
	arrange := func(v *graph.Value, from, to []einsum.Label) *graph.Value {
		perm := make(op.Ints, len(to))
		for i, l := range to {
			perm[i] = slices.Index(from, l)
		}
		if slices.IsSorted(perm) {
			return v
		}
		return e.Insert(n, op.Transpose{Perm: perm}, v).Out[0]
	}
	y := e.Insert(n, op.MatMul{}, arrange(a, left, first), arrange(b, right, second)).Out[0]
	e.Replace(n.Out[0], arrange(y, slices.Concat(batch, rows, columns), out))
	return true
}

// matMulsToDense rewrites matmul(x, w) to dense(x, transpose(w)), if w is a constant matrix.
func matMulsToDense(e *graph.Editor) {
	transposed := map[*graph.Constant]*graph.Constant{} // Layers that share their weights go on sharing them.
	for n := range graph.Find[op.MatMul](e.Graph) {
		w := n.In[1].Const
		if w == nil || !w.Type.IsFloat() || len(w.Shape) != 2 || w.Shape.Len() == 0 {
			continue
		}
		if t, ok := w.Op.(op.Transpose); ok && (len(t.Perm) == 0 || slices.Equal(t.Perm, op.Ints{1, 0})) && w.Key == "" {
			transposed[w] = w.Args[0]
		} else if transposed[w] == nil {
			transposed[w], _ = graph.Derive(op.Transpose{}, 0, w) // Every matrix has a transpose.
		}
		e.Rewrite(n.Out[0], n, op.Dense{Units: w.Shape[1]}, n.In[0], transposed[w].Value(n.In[1].Name))
	}
}

// liftDense rewrites dense(move(x)) to move(dense(x)), if the move keeps the last axis and only moves read the
// result. Moves on both sides of the layer then meet, and often cancel.
func liftDense(e *graph.Editor) {
	for n, o := range graph.Find[op.Dense](e.Graph) {
		for !e.Dead(n) && !n.Out[0].Late && onlyMoved(e, n.Out[0]) {
			move, ok := rowMove(n)
			if !ok {
				break
			}
			moved := n.In[0].Node
			lifted := e.Insert(n, o, slices.Concat(moved.In[:1], n.In[1:])...)
			e.Rewrite(n.Out[0], moved, move, lifted.Out[0])
			n = lifted
		}
	}
}

func onlyMoved(e *graph.Editor, v *graph.Value) bool {
	return !slices.ContainsFunc(e.Readers(v), func(n *graph.Node) bool { return !isMove(n.Out[0]) }) && e.Uses(v) == len(e.Readers(v))
}

// rowMove returns the move that does to a dense layer's output what the one before it does to its input.
func rowMove(n *graph.Node) (op.Operator, bool) {
	x := n.In[0]
	if x.Node == nil {
		return nil, false
	}
	if perm, ok := permOf(x.Node); ok {
		return x.Node.Op, perm[len(perm)-1] == len(perm)-1
	}
	if !keepsElements(x.Node) {
		return nil, false
	}
	source := x.Node.In[0]
	if len(source.Dims) == 0 || !sameSize(source, len(source.Dims)-1, x, len(x.Dims)-1) {
		return nil, false
	}
	target, ok := targetOf(n.Out[0])
	return op.Reshape{Shape: target}, ok
}

// splitProjections rewrites slices of one dense layer that makes q, k and v to a layer for each, so that fewer
// queries than keys can be computed. A back end merges again those that still read the same input.
func splitProjections(e *graph.Editor) {
	for attention := range graph.Find[op.Attention](e.Graph) {
		q := attention.In[0]
		if _, ok := cutOf(q); !ok {
			continue
		}
		whole := q.Node.In[0]
		n, _, ok := graph.Producer[op.Dense](whole)
		if !ok || e.Uses(whole) != len(e.Readers(whole)) {
			continue
		}
		weights, ok := constants(n.In[1:]...)
		parts, units, last := []*graph.Value{}, 0, len(whole.Dims)-1
		for _, reader := range e.Readers(whole) {
			for _, part := range reader.Out {
				c, cuts := cutOf(part)
				if ok = ok && cuts && c.axis == last && len(part.Dims) == last+1 && part.Dims[last].Size > 0; ok {
					parts, units = append(parts, part), units+part.Dims[last].Size
				}
			}
		}
		if !ok || units > whole.Dims[last].Size {
			continue
		}
		for _, part := range slices.DeleteFunc(parts, func(part *graph.Value) bool { return e.Uses(part) == 0 }) {
			c, _ := cutOf(part)
			if c.start < 0 {
				c.start = max(0, c.start+whole.Dims[last].Size)
			}
			size, in := part.Dims[last].Size, []*graph.Value{n.In[0]}
			for i, w := range weights {
				rows, _ := graph.Derive(op.Slice{Start: tensor.DimsOf(c.start), End: tensor.DimsOf(c.start + size)}, 0, w) // They exist.
				in = append(in, rows.Value(n.In[1+i].Name))
			}
			e.Rewrite(part, n, op.Dense{Units: size}, in...)
		}
	}
}
