package passes

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/slicing"
)

// mergeReshapes rewrites a run of reshapes, or one whose target is computed from shapes, to one reshape whose
// target is written out. The arithmetic behind the target is then unread.
func mergeReshapes(e *graph.Editor) {
	for _, n := range slices.Clone(e.Nodes) {
		if !reshapes(n) {
			continue
		}
		x, y := n.In[0], n.Out[0]
		for reshapes(x.Node) {
			x = x.Node.In[0]
		}
		_, plain := n.Op.(op.Reshape)
		if target, ok := targetOf(y); ok && (x != n.In[0] || plain && len(n.In) > 1) {
			e.Rewrite(y, n, op.Reshape{Shape: target}, x)
		}
	}
}

// reshapes reports whether n keeps its input's elements in their order, in a shape that is known beforehand.
func reshapes(n *graph.Node) bool {
	if n == nil || n.Out[0].Late {
		return false
	}
	switch n.Op.(type) {
	case op.Reshape, op.Flatten, op.Squeeze, op.Unsqueeze:
		return true
	}
	return false
}

// targetOf returns v's shape as a reshape's target, in which -1 can stand for one size that has no name.
func targetOf(v *graph.Value) (tensor.Dims, bool) {
	target := slices.Clone(v.Dims)
	free := slices.Index(target, tensor.Unknown)
	if free < 0 {
		return target, true
	}
	target[free] = tensor.Dim{Size: -1}
	return target, !slices.Contains(target, tensor.Unknown) && v.Always(v, func(y, _ op.Info) bool { return y.Shape.Len() > 0 })
}

// mergeTransposes rewrites transpose(transpose(x)) to one transpose.
func mergeTransposes(e *graph.Editor) {
	for n, outer := range graph.Find[op.Transpose](e.Graph) {
		if m, inner, ok := graph.Producer[op.Transpose](n.In[0]); ok && !n.Out[0].Late {
			rank := len(n.Out[0].Dims)
			first, order := orderOf(inner, rank), orderOf(outer, rank)
			for i, axis := range order {
				order[i] = first[axis]
			}
			e.Rewrite(n.Out[0], n, op.Transpose{Perm: order}, m.In[0])
		}
	}
}

func orderOf(t op.Transpose, rank int) []int {
	order := make([]int, rank)
	for i := range order {
		if order[i] = rank - 1 - i; len(t.Perm) > 0 {
			order[i] = (t.Perm[i] + rank) % rank
		}
	}
	return order
}

// dropIdleMoves removes the layers that leave every element where it is.
func dropIdleMoves(e *graph.Editor) {
	for _, n := range slices.Clone(e.Nodes) {
		if !e.Dead(n) && n.Input(0) != nil && n.Out[0].SameShape(n.In[0]) && keepsOrder(n) {
			e.Replace(n.Out[0], n.In[0])
		}
	}
}

// keepsOrder reports whether n does nothing when its output has the shape of its first input.
func keepsOrder(n *graph.Node) bool {
	switch o := n.Op.(type) {
	case op.Expand, op.Tile, op.Concat:
		return true
	case op.Transpose:
		return slices.IsSorted(orderOf(o, len(n.Out[0].Dims)))
	case op.Slice:
		return n.Input(4) == nil && !slices.ContainsFunc(o.Step, func(step int) bool { return step < 0 })
	case op.Pad:
		return n.Input(1) == nil && !slices.ContainsFunc(o.Pads, func(pad tensor.Dim) bool { return pad != tensor.Dim{} })
	}
	return reshapes(n)
}

// mergePads rewrites conv(pad(x)) to a convolution with more padding, if the pad puts zeros on spatial axes only.
func mergePads(e *graph.Editor) {
	for n, conv := range graph.Find[op.Conv](e.Graph) {
		m, pad, ok := graph.Producer[op.Pad](n.In[0])
		pads, fixed := pad.Pads.Shape()
		if !ok || !fixed || len(m.In) > 1 || n.Out[0].Late || conv.PadMode != "" ||
			pad.Value != 0 || pad.Mode != "" && pad.Mode != "constant" || slices.Min(pads) < 0 {
			continue
		}
		margins := slicing.Margins(pads, pad.Axes, len(n.In[0].Dims))
		if margins[0] != (slicing.Margin{}) || margins[1] != (slicing.Margin{}) {
			continue
		}
		spatial := len(margins) - 2
		total := make(op.Ints, 2*spatial)
		for i, margin := range margins[2:] {
			total[i], total[spatial+i] = margin.Before, margin.After
		}
		for i := 0; len(conv.Pad) > 0 && i < len(total); i++ {
			total[i] += conv.Pad[i%len(conv.Pad)]
		}
		conv.Pad = total
		in := slices.Concat(m.In, n.In[1:])
		if _, err := e.NewNode(n.Name, conv, in...); err == nil { // A convolution refuses an empty input, and huge pads.
			e.Rewrite(n.Out[0], n, conv, in...)
		}
	}
}
