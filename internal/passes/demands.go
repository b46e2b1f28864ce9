package passes

import (
	"slices"

	"github.com/kiln-engine/kiln/internal/demand"
	"github.com/kiln-engine/kiln/internal/graph"
)

// sharedDemand returns the precision to demand of one node that does the work of all of these, if there is one.
// A node of which nothing is demanded can join others in f32, but is never lowered for their sake.
func sharedDemand(nodes ...*graph.Node) (precision string, ok bool) {
	var demands []string
	for _, n := range nodes {
		if !demand.Moves(n) {
			demands = append(demands, n.Precision)
		}
	}
	demands = slices.Compact(slices.Sorted(slices.Values(demands)))
	if len(demands) == 0 {
		return "", true
	}
	return demands[len(demands)-1], len(demands) == 1 || slices.Equal(demands, []string{"", "f32"})
}

// between lists the nodes that compute y from x, for a pattern in which every path from y leads to x or to
// values that are known beforehand.
func between(y, x *graph.Value) (nodes []*graph.Node) {
	var visit func(v *graph.Value)
	visit = func(v *graph.Value) {
		if v == nil || v == x || v.Node == nil || v.Known() != nil || slices.Contains(nodes, v.Node) {
			return
		}
		nodes = append(nodes, v.Node)
		for _, in := range v.Node.In {
			visit(in)
		}
	}
	visit(y)
	return nodes
}

// demanding returns a stand-in for n, after which new nodes are made, with another demand.
func demanding(n *graph.Node, precision string) *graph.Node {
	like := *n
	like.Precision = precision
	return &like
}
