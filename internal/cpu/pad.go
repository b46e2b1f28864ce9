package cpu

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/slicing"
)

func init() { lowers(lowerPad) }

// lowerPad copies the input to the middle of the output, and then grows that outwards, an axis at a time.
func lowerPad(p *planner, n *graph.Node, o op.Pad) bool {
	x := p.view(n.In[0])
	pads, _ := o.Pads.Shape()
	margins := slicing.Margins(p.setting(pads, n.Input(1)), p.setting(o.Axes, n.Input(3)), len(x.shape))
	for axis, m := range margins {
		start, kept := m.Kept(x.shape[axis])
		if kept <= 0 {
			return false
		}
		x = x.slice(axis, start, kept, 1)
		margins[axis] = slicing.Margin{Before: max(m.Before, 0), After: max(m.After, 0)}
	}
	if x.shape.Equal(p.shape(n.Out[0])) {
		p.define(n.Out[0], x)
		return true
	}
	order := x.order()
	y, constant := p.newView(n.Out[0], order), p.padding(n, o, order[len(order)-1])
	done := y
	for axis, m := range margins {
		done = done.slice(axis, m.Before, x.shape[axis], 1)
	}
	p.copy(done, x)
	for _, axis := range slices.Backward(order) {
		m, size, middle := margins[axis], x.shape[axis], done
		done = done.slice(axis, -m.Before, y.shape[axis], 1)
		source := func(i int) int { return m.Source(i, size, o.Mode) }
		for _, side := range [][2]int{{0, m.Before}, {m.Before + size, y.shape[axis]}} {
			for i, end := side[0], side[1]; i < end; {
				count, step := evenRun(source, i, end)
				border := done.slice(axis, i, count, 1)
				if source(i) < 0 {
					p.copy(border, view{constant.buffer, constant.offset, y.dtype, border.shape, constant.strides})
				} else {
					p.copy(border, middle.slice(axis, source(i), count, step))
				}
				i += count
			}
		}
	}
	return true
}

// padding returns a Pad's constant, broadcast to the output's shape. Where it can, it spells out the innermost
// axis, so that borders are copied a row at a time.
func (p *planner) padding(n *graph.Node, o op.Pad, innermost int) view {
	y := p.value(n.Out[0]).info
	if value := n.Input(2); value != nil {
		return p.view(value).refine(nil).broadcast(y.Shape)
	}
	row := slices.Repeat(tensor.DimsOf(1), len(y.Shape))
	if size := y.Shape[innermost]; size <= 1<<12 {
		row[innermost].Size = size
	}
	out, err := graph.Apply(op.Fill{Shape: row, Type: y.Type, Value: o.Value}, nil)
	if err != nil {
		p.fail(err)
		return p.view(n.Out[0])
	}
	return constantView(out[0]).broadcast(y.Shape)
}

// evenRun returns how many values of f from i on, and before end, are evenly spaced, and by how much.
func evenRun(f func(int) int, i, end int) (count, step int) {
	count, step = 1, f(i+1)-f(i)
	for i+count < end && f(i+count) == f(i)+count*step {
		count++
	}
	return count, step
}
