package cpu

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/slicing"
)

// These operators only give another view of their input.
func init() {
	lowers(lowerReshape[op.Flatten])
	lowers(lowerReshape[op.Reshape])
	lowers(lowerReshape[op.Squeeze])
	lowers(lowerReshape[op.Unsqueeze])
	lowers(lowerReshape[op.Parameter])
	lowers(lowerTranspose)
	lowers(lowerSlice)
	lowers(lowerSplit)
	lowers(func(p *planner, n *graph.Node, _ op.Expand) bool {
		p.define(n.Out[0], p.view(n.In[0]).broadcast(p.shape(n.Out[0])))
		return true
	})
}

// lowerReshape plans an operator that changes only the shape. It copies only if strides cannot express that.
func lowerReshape[T op.Operator](p *planner, n *graph.Node, _ T) bool {
	y, ok := p.view(n.In[0]).reshape(p.shape(n.Out[0]))
	if !ok {
		y, _ = p.packed(n.In[0]).reshape(p.shape(n.Out[0]))
	}
	p.define(n.Out[0], y)
	return true
}

func lowerTranspose(p *planner, n *graph.Node, o op.Transpose) bool {
	x := p.view(n.In[0])
	order := rowMajor(len(x.shape))
	slices.Reverse(order)
	for i, axis := range o.Perm {
		order[i] = (axis + len(order)) % len(order)
	}
	p.define(n.Out[0], x.permute(order))
	return true
}

func lowerSlice(p *planner, n *graph.Node, o op.Slice) bool {
	start, _ := o.Start.Shape()
	end, _ := o.End.Shape()
	x := p.view(n.In[0])
	cuts, shape, err := slicing.Spec{
		Start: p.setting(start, n.Input(1)), End: p.setting(end, n.Input(2)), Axes: p.setting(o.Axes, n.Input(3)), Step: p.setting(o.Step, n.Input(4)),
		StartMask: o.StartMask, EndMask: o.EndMask, EllipsisMask: o.EllipsisMask, NewAxisMask: o.NewAxisMask, ShrinkMask: o.ShrinkMask,
	}.Resolve(x.shape)
	if err != nil {
		return false
	}
	for axis, cut := range cuts {
		x = x.slice(axis, cut.Start, cut.Count, cut.Step)
	}
	p.define(n.Out[0], x.refine(shape))
	return true
}

func lowerSplit(p *planner, n *graph.Node, o op.Split) bool {
	x := p.view(n.In[0])
	axis, start := (o.Axis+len(x.shape))%len(x.shape), 0
	for _, y := range n.Out {
		size := p.shape(y)[axis]
		p.define(y, x.slice(axis, start, size, 1))
		start += size
	}
	return true
}

// setting returns an attribute's numbers, or those of the input that replaces it, which the shape rule has seen.
func (p *planner) setting(attr []int, input *graph.Value) []int {
	if input == nil {
		return attr
	}
	t := p.constant(input)
	list := make([]int, t.Len())
	for i := range list {
		list[i] = int(t.Int(i))
	}
	return list
}

// refine is reshape for a shape that only splits axes, or adds or drops some of size 1, which any layout allows.
func (v view) refine(shape tensor.Shape) view {
	v, _ = v.reshape(shape)
	return v
}
