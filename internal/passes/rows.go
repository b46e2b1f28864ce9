package passes

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// computeWantedRows moves the choice of one index up the graph: where every reader of a value wants the same
// row of it, its producer computes that row alone. A classifier's last transformer layer is then left with keys
// and values for all tokens, and everything else for one.
func computeWantedRows(e *graph.Editor) {
	nodes := slices.Clone(e.Nodes)
	wishes := map[*graph.Value][]cut{}
	narrowed := map[*graph.Node]narrowing{}
	for _, n := range slices.Backward(nodes) {
		if len(n.Out) != 1 || n.Out[0].Late {
			continue
		}
		y := n.Out[0]
		if row, ok := rowOf(y); ok {
			wishes[n.In[0]] = append(wishes[n.In[0]], row)
			continue
		}
		if len(wishes[y]) != e.Uses(y) || len(slices.Compact(slices.Clone(wishes[y]))) != 1 {
			continue
		}
		if how, ok := narrow(n, wishes[y][0]); ok {
			narrowed[n] = how
			for i, axis := range how.axes {
				wishes[n.In[i]] = append(wishes[n.In[i]], cut{axis, how.row.start})
			}
		}
	}

	type part struct {
		whole *graph.Value
		row   cut
	}
	parts := map[part]*graph.Value{}
	for _, n := range nodes {
		if row, ok := rowOf(n.Out[0]); ok && !e.Dead(n) && narrowed[n.In[0].Node].op != nil {
			y := parts[part{n.In[0], row}]
			if len(n.Out[0].Dims) < len(y.Dims) {
				y = e.Insert(n, op.Squeeze{Axes: op.Ints{row.axis}}, y).Out[0]
			}
			layers := slices.Clone(y.Node.Layers)
			e.Replace(n.Out[0], y)
			y.Node.Layers = layers // Each replaced node has an heir of its own.
		}
		how, ok := narrowed[n]
		if !ok {
			continue
		}
		in := slices.Clone(n.In[:how.inputs])
		for i := range in {
			if axis, ok := how.axes[i]; ok {
				p := part{in[i], cut{axis, how.row.start}}
				if parts[p] == nil {
					parts[p] = e.Insert(n, p.row.slice(), in[i]).Out[0]
				}
				in[i] = parts[p]
			}
		}
		parts[part{n.Out[0], how.row}] = e.Insert(n, how.op, in...).Out[0]
	}
}

// rowOf recognises v as one index of an axis that may have more.
func rowOf(v *graph.Value) (cut, bool) {
	c, ok := cutOf(v)
	if !ok || len(v.Node.Out) != 1 {
		return c, false
	}
	x := v.Node.In[0]
	if size := x.Dims[c.axis]; size.Fixed() && c.start == size.Size-1 {
		c.start = -1
	}
	return c, x.Dims[c.axis] != unit && (len(v.Dims) < len(x.Dims) || v.Dims[c.axis] == unit) &&
		x.Always(x, func(a, _ op.Info) bool { return -a.Shape[c.axis] <= c.start && c.start < a.Shape[c.axis] })
}

var unit = tensor.Dim{Size: 1}

// slice returns the operator that keeps the one element at c's start.
func (c cut) slice() op.Slice {
	s := op.Slice{Axes: op.Ints{c.axis}, Start: tensor.DimsOf(c.start)}
	if c.start != -1 {
		s.End = tensor.DimsOf(c.start + 1)
	}
	return s
}

// narrowing is how a node computes one row of its output.
type narrowing struct {
	row    cut
	op     op.Operator
	inputs int         // How many of the node's it takes.
	axes   map[int]int // For each input of which it needs only that row, the axis.
}

func narrow(n *graph.Node, row cut) (narrowing, bool) {
	y, axis := n.Out[0], row.axis
	rank := len(y.Dims)
	how := narrowing{row, n.Op, len(n.In), map[int]int{0: axis}}
	at := func(given *int) int {
		if given == nil {
			return rank - 1
		}
		return (*given + rank) % rank
	}
	// follow narrows an input that is broadcast along with the given axis of y, unless it repeats there.
	follow := func(i, own int) bool {
		if own < 0 || n.In[i].Dims[own] == unit {
			return true
		}
		how.axes[i] = own
		return sameSize(n.In[i], own, y, axis)
	}
	switch o := n.Op.(type) {
	case op.Unary, op.Binary, op.Where, op.Cast, op.Affine, op.Clip, op.GELU, op.LeakyReLU, op.ELU, op.HardSigmoid:
		clear(how.axes)
		for i, x := range n.In {
			if x != nil && !follow(i, axis-rank+len(x.Dims)) {
				return how, false
			}
		}
		return how, true
	case op.Dense:
		return how, axis != rank-1
	case op.LayerNorm:
		return how, axis < at(o.Axis)
	case op.RMSNorm:
		return how, axis < at(o.Axis)
	case op.Softmax:
		return how, axis != at(o.Axis)
	case op.Reduce:
		return how, o.KeepDims && len(n.In) == 1 && len(o.Axes) > 0 && !slices.ContainsFunc(o.Axes, func(a int) bool { return at(&a) == axis })
	case op.Attention:
		// A lone causal query is taken for the last.
		mask := n.Input(3)
		byKeys := mask == nil || len(mask.Dims) == 2 && !mask.Type.IsFloat()
		return how, axis == 1 && (!o.Causal || row.start == -1) && (byKeys || follow(3, len(mask.Dims)-2))
	}
	if perm, ok := permOf(n); ok {
		how.axes[0] = perm[axis]
		return how, true
	}
	if keepsElements(n) {
		target, ok := targetOf(y)
		target[axis] = unit
		for own := range n.In[0].Dims {
			if ok && n.In[0].Always(y, func(a, b op.Info) bool {
				return a.Shape[own] == b.Shape[axis] && a.Shape[:own].Len() == b.Shape[:axis].Len() && a.Shape.Len() > 0
			}) {
				return narrowing{row, op.Reshape{Shape: target}, 1, map[int]int{0: own}}, true
			}
		}
	}
	return how, false
}
