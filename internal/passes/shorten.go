package passes

import (
	"cmp"
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// longestChain bounds the moves that are looked at together.
const longestChain = 16

// shortenMoves rewrites each chain of moves to at most a slice of the last axis, a transpose and a reshape,
// where that is shorter.
func shortenMoves(e *graph.Editor) {
	for _, n := range slices.Backward(slices.Clone(e.Nodes)) {
		for _, v := range n.Out {
			if e.Dead(n) || e.Uses(v) == 0 {
				continue
			}
			chain := []*graph.Value{v}
			for len(chain) <= longestChain && isMove(chain[0]) {
				chain = slices.Insert(chain, 0, chain[0].Node.In[0])
			}
			for len(chain) > 1 && !shorten(e, chain) {
				chain = chain[1:]
			}
		}
	}
}

// shorten tries to compute the last value of a chain from its first with fewer moves.
func shorten(e *graph.Editor, chain []*graph.Value) bool {
	source, v := chain[0], chain[len(chain)-1]
	probes := graph.Shapes(chain...)
	layouts, largest := make([]layout, len(probes)), 0
	for p, shapes := range probes {
		if shapes[len(chain)-1].Len() == 0 || len(source.Dims) == 0 {
			return false
		}
		layouts[p] = wholeOf(shapes[0])
		for i, step := range chain[1:] {
			var ok bool
			if layouts[p], ok = layouts[p].through(step, shapes[i], shapes[i+1]); !ok {
				return false
			}
		}
		if shapes[0].Len() > probes[largest][0].Len() {
			largest = p
		}
	}

	// Read the moves off the largest shape, where the fewest axes have size 1. Then try them on every shape.
	shape, last := probes[largest][0], len(source.Dims)-1
	start, count := layouts[largest].offset, probes[largest][len(chain)-1].Len()/shape[:last].Len()
	cuts := count != shape[last]
	if count == 0 || start+count > shape[last] || cuts && !source.Dims[last].Fixed() {
		return false
	}
	perm, reshaped := walkOrder(layouts[largest], shape), false
	for p, shapes := range probes {
		l, shape := wholeOf(shapes[0]), slices.Clone(shapes[0])
		if cuts {
			l, _ = l.sliced(shape, last, start, count)
			shape[last] = count
		}
		if l, ok := l.transposed(shape, perm); !ok || !l.equal(layouts[p]) {
			return false
		}
		reshaped = reshaped || !permute(shape, perm).Equal(shapes[len(chain)-1])
	}

	var moves []op.Operator
	if cuts {
		moves = append(moves, op.Slice{Axes: op.Ints{last}, Start: tensor.DimsOf(start), End: tensor.DimsOf(start + count)})
	}
	if !slices.IsSorted(perm) {
		moves = append(moves, op.Transpose{Perm: perm})
	}
	if reshaped {
		target, ok := targetOf(v)
		if !ok {
			return false
		}
		moves = append(moves, op.Reshape{Shape: target})
	}
	// A reshape that is told its shape at run time keeps alive the tensors whose sizes it reads.
	if len(moves) > len(chain)-1 || len(moves) == len(chain)-1 && len(v.Node.In) == 1 {
		return false
	}
	for _, o := range moves {
		source = e.Insert(v.Node, o, source).Out[0]
		source.Name = v.Name
	}
	e.Replace(v, source)
	return true
}

// walkOrder returns the axes of a row-major shape in the order in which l walks them. Those of size 1 stay put.
func walkOrder(l layout, shape tensor.Shape) []int {
	strides, perm := shape.Strides(), make([]int, len(shape))
	var moving []int
	for axis, size := range shape {
		if perm[axis] = axis; size > 1 {
			moving = append(moving, axis)
		}
	}
	position := func(axis int) int {
		if i := slices.IndexFunc(l.runs, func(r run) bool { return r.stride <= strides[axis] && strides[axis] < r.size*r.stride }); i >= 0 {
			return i
		}
		return len(l.runs)
	}
	for i, axis := range slices.SortedStableFunc(slices.Values(moving), func(a, b int) int { return cmp.Compare(position(a), position(b)) }) {
		perm[moving[i]] = axis
	}
	return perm
}
