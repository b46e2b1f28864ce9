package passes

import (
	"slices"

	"github.com/kiln-engine/kiln/internal/graph"
)

// maxGrowth is how many more elements than its inputs a folded constant may have. Beyond it, as when a
// row and a column are broadcast, computing the tensor is better than storing it.
const maxGrowth = 1 << 20

// foldConstants replaces each value that is the same in every call by a constant: a literal if inference
// knows its elements, and otherwise the node's operator applied to its constant inputs.
func foldConstants(e *graph.Editor) {
	for _, n := range slices.Clone(e.Nodes) {
		for i, v := range n.Out {
			if e.Dead(n) || e.Uses(v) == 0 {
				continue
			}
			if c := constantOf(n, i); c != nil {
				e.Replace(v, c.Value(v.Name))
			}
		}
	}
}

// constantOf returns the constant that equals an output of n, or nil.
func constantOf(n *graph.Node, output int) *graph.Constant {
	if known := n.Out[output].Known(); known != nil {
		return graph.Literal(known)
	}
	args, ok := constants(n.In...)
	if !ok || n.Out[output].Late || graph.UsesSizes(n.Op) {
		return nil
	}
	c, err := graph.Derive(n.Op, output, args...)
	if err != nil {
		return nil // The node stays, and reports the mistake under its own name.
	}
	growth := c.Shape.Len()
	for _, arg := range args {
		if arg != nil {
			growth -= arg.Shape.Len()
		}
	}
	if growth > maxGrowth {
		return nil
	}
	return c
}

// constants returns what values hold, with nil for an input left out, and whether all are constant.
func constants(values ...*graph.Value) ([]*graph.Constant, bool) {
	list := make([]*graph.Constant, len(values))
	for i, v := range values {
		if v == nil {
			continue
		}
		if list[i] = v.Const; v.Const == nil {
			return nil, false
		}
	}
	return list, true
}
