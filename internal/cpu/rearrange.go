package cpu

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// These operators are copies between views. Their outputs keep the input's layout.
func init() {
	lowers(lowerTile)
	lowers(lowerStack)
	lowers(func(p *planner, n *graph.Node, o op.DepthToSpace) bool {
		x := p.view(n.In[0])
		deep, wide := pixelBlocks(x, p.newView(n.Out[0], x.order()), o)
		p.copy(wide, deep)
		return true
	})
	lowers(func(p *planner, n *graph.Node, o op.SpaceToDepth) bool {
		x := p.view(n.In[0])
		p.copy(pixelBlocks(p.newView(n.Out[0], x.order()), x, op.DepthToSpace(o)))
		return true
	})
}

// pixelBlocks gives both sides of a DepthToSpace one shape: batch, channel, row of blocks, row, column of blocks, column.
func pixelBlocks(deep, wide view, o op.DepthToSpace) (view, view) {
	batch, channels, height, width, b := deep.shape[0], wide.shape[1], deep.shape[2], deep.shape[3], o.Block
	wide = wide.refine(tensor.Shape{batch, channels, height, b, width, b})
	if o.Mode == "dcr" {
		return deep.refine(tensor.Shape{batch, b, b, channels, height, width}).permute([]int{0, 3, 4, 1, 5, 2}), wide
	}
	return deep.refine(tensor.Shape{batch, channels, b, b, height, width}).permute([]int{0, 1, 4, 2, 5, 3}), wide
}

func lowerTile(p *planner, n *graph.Node, _ op.Tile) bool {
	x := p.view(n.In[0])
	y := p.newView(n.Out[0], x.order())
	var once, repeated tensor.Shape
	for axis, size := range x.shape {
		once, repeated = append(once, 1, size), append(repeated, y.shape[axis]/size, size)
	}
	p.copy(y.refine(repeated), x.refine(once).broadcast(repeated))
	return true
}

func lowerStack(p *planner, n *graph.Node, o op.Stack) bool {
	shape, order := slices.Clone(p.shape(n.Out[0])), p.view(n.In[0]).order()
	axis := (o.Axis + len(shape)) % len(shape)
	// The new axis lies just outside the next one that holds anything, so that a reshape can merge the two.
	next := axis + 1
	for next < len(shape) && shape[next] == 1 {
		next++
	}
	at := len(order)
	for i := range order {
		if order[i] >= axis {
			order[i]++
		}
		if order[i] == next {
			at = i
		}
	}
	y := p.newView(n.Out[0], slices.Insert(order, at, axis))
	shape[axis] = 1
	for i, x := range n.In {
		p.copy(y.slice(axis, i, 1, 1), p.view(x).refine(shape))
	}
	return true
}
