package onnx

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// outline is the type and the rank of a value. Those of a late value come from applying the shape rules to
// made-up values, so its sizes mean nothing. The type is 0 if no values suited the rules.
type outline struct {
	op.Info
	sure bool // The rank does not depend on what was made up.
}

type outliner struct {
	graph *graph.Graph
	found map[*graph.Value]outline
}

func newOutliner(g *graph.Graph) outliner { return outliner{g, map[*graph.Value]outline{}} }

// madeUp lists values that suit most operators: counts and steps, axes, a shape, and padding.
var madeUp = []func(i int) int64{
	func(int) int64 { return 1 },
	func(i int) int64 { return int64(i) },
	func(i int) int64 { return int64(min(2*i-1, 1)) },
	func(int) int64 { return 0 },
}

func (s outliner) of(v *graph.Value) outline {
	if v == nil || !v.Late {
		return outline{v.Opt(), true}
	}
	if o, ok := s.found[v]; ok {
		return o
	}
	s.found[v] = outline{}
	n := v.Node
	in, sure := make([]op.Info, len(n.In)), !rankFollowsSizes(n)
	for i, x := range n.In {
		o := s.of(x)
		if x != nil && o.Type == 0 {
			return outline{}
		}
		in[i], sure = o.Info, sure && o.sure
	}
	o, err := s.graph.Opt().Bind(n.Op)
	if err != nil {
		return outline{}
	}
	for _, element := range madeUp {
		if out, err := o.Infer(filled(in, element)); err == nil {
			for i, y := range n.Out[:min(len(out), len(n.Out))] {
				s.found[y] = outline{op.Info{Type: out[i].Type, Shape: out[i].Shape}, sure}
			}
			break
		}
	}
	return s.found[v]
}

// rankFollowsSizes reports whether the rank of n's outputs depends on a size that is known only at run time.
func rankFollowsSizes(n *graph.Node) bool {
	late := func(i int) bool { return n.Input(i) != nil && n.In[i].Late }
	switch o := n.Op.(type) {
	case op.Reshape, op.Expand, op.Unsqueeze, op.Reduce, op.GatherND:
		return late(1)
	case op.Squeeze:
		return late(1) || len(o.Axes) == 0 && n.Input(1) == nil
	case op.Fill:
		return late(0)
	}
	return false
}

func filled(in []op.Info, element func(i int) int64) []op.Info {
	in = slices.Clone(in)
	for i, x := range in {
		if x.Type != 0 && x.Value == nil && x.Shape.Len() <= maxKnown {
			in[i].Value = tensor.New(x.Type, x.Shape...)
			for j := range x.Shape.Len() {
				in[i].Value.SetInt(j, element(j))
			}
		}
	}
	return in
}

func unknownDims(rank int) tensor.Dims {
	dims := make(tensor.Dims, rank)
	for i := range dims {
		dims[i] = tensor.Unknown
	}
	return dims
}
