package onnx

import (
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// outline finds the type and the rank of a late value, which do not depend on the values that its sizes do.
// It applies the shape rules to made-up values, so the sizes that it returns mean nothing.
func outline(g *graph.Graph, v *graph.Value, seen map[*graph.Value]op.Info) (op.Info, bool) {
	if v == nil || !v.Late {
		return v.Opt(), true
	}
	if info, ok := seen[v]; ok {
		return info, info.Type != 0
	}
	seen[v] = op.Info{}
	n := v.Node
	in := make([]op.Info, len(n.In))
	for i, x := range n.In {
		var ok bool
		if in[i], ok = outline(g, x, seen); !ok {
			return op.Info{}, false
		}
	}
	o, err := g.Opt().Bind(n.Op)
	if err != nil {
		return op.Info{}, false
	}
	for _, element := range madeUp {
		filled := make([]op.Info, len(in))
		for i, x := range in {
			if filled[i] = x; x.Type != 0 && x.Value == nil && x.Shape.Len() <= maxKnown {
				filled[i].Value = tensor.New(x.Type, x.Shape...)
				for j := range x.Shape.Len() {
					filled[i].Value.SetInt(j, element(j))
				}
			}
		}
		if out, err := o.Infer(filled); err == nil {
			for i, y := range n.Out[:min(len(out), len(n.Out))] {
				seen[y] = op.Info{Type: out[i].Type, Shape: out[i].Shape}
			}
			break
		}
	}
	return seen[v], seen[v].Type != 0
}

// madeUp lists values that suit most operators: counts and steps, axes, a shape, and padding.
var madeUp = []func(i int) int64{
	func(int) int64 { return 1 },
	func(i int) int64 { return int64(i) },
	func(i int) int64 { return int64(min(2*i-1, 1)) },
	func(int) int64 { return 0 },
}
