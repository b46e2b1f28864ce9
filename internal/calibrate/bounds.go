package calibrate

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/retype"
)

// boundedBy returns the inputs of n if its outputs lie within their range, once that holds 0.
func boundedBy(n *graph.Node) []*graph.Value {
	switch o := n.Op.(type) {
	case op.Gather, op.AvgPool, op.GlobalAvgPool, op.AdaptiveAvgPool, op.GlobalMaxPool, op.AdaptiveMaxPool,
		op.DepthToSpace, op.SpaceToDepth, op.Reorder, op.Expand, op.Tile:
		return n.In[:1]
	case op.Pad:
		if o.Value == 0 && n.Input(2) == nil {
			return n.In[:1]
		}
	case op.Unary:
		if o == op.Identity || o == op.ReLU {
			return n.In
		}
	}
	return lowp.Picks(n)
}

// spread adds the largest magnitudes that follow from those known, for tensors that passes have made or moved.
func spread(g *graph.Graph, reach map[string]float32) {
	unknown := func(v *graph.Value) bool {
		_, ok := reach[v.Name]
		return !ok || v.Const != nil
	}
	for _, n := range slices.Backward(g.Nodes) {
		switch n.Op.(type) {
		case op.Flatten, op.Reshape, op.Squeeze, op.Unsqueeze, op.Transpose:
			if unknown(n.In[0]) && !unknown(n.Out[0]) {
				reach[n.In[0].Name] = reach[n.Out[0].Name]
			}
		}
	}
	for _, n := range g.Nodes {
		from := boundedBy(n)
		for _, v := range n.Out {
			if unknown(v) && from != nil && !slices.ContainsFunc(from, unknown) {
				for _, x := range from {
					reach[v.Name] = max(reach[v.Name], reach[x.Name])
				}
			}
		}
	}
}

// inherit gives a layer's input in g, if a pass made it, the magnitude of that layer's input in the network.
// Passes only rearrange or pool such a tensor, or compute fewer of its rows.
func inherit(network, g *graph.Graph, reach map[string]float32) {
	inputs := map[string]string{}
	for _, n := range network.Nodes {
		switch n.Op.(type) {
		case op.Conv, op.Dense, op.MatMul:
			inputs[n.Name] = n.In[0].Name
		}
	}
	for _, n := range g.Nodes {
		if r, ok := reach[inputs[n.Name]]; ok && retype.Gains(n, lowp.Int8) && n.In[0].Inner {
			reach[n.In[0].Name] = max(reach[n.In[0].Name], r)
		}
	}
}

// neverNegative returns the values of g that no input can make negative.
func neverNegative(g *graph.Graph) map[*graph.Value]bool {
	found := map[*graph.Value]bool{}
	all := func(values []*graph.Value) bool {
		return values != nil && !slices.ContainsFunc(values, func(v *graph.Value) bool { return !found[v] })
	}
	for _, n := range g.Nodes {
		sure := all(boundedBy(n))
		switch o := n.Op.(type) {
		case op.Unary:
			sure = sure || slices.Contains([]op.Unary{op.ReLU, op.ReLU6, op.Sigmoid, op.Softplus, op.Abs, op.Exp}, o)
		case op.Binary:
			sure = (o == op.Add || o == op.Mul || o == op.Max || o == op.Min) && all(n.In)
		case op.Clip:
			sure = len(n.In) == 1 && o.Min != nil && *o.Min >= 0 && (o.Max == nil || *o.Max >= 0)
		case op.HardSigmoid:
			sure = true
		}
		for _, v := range n.Out {
			found[v] = sure
		}
	}
	return found
}
