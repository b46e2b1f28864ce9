package cpu

import (
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/internal/graph"
)

func init() { lowers(lowerReshape[op.Flatten]) }

// lowerReshape plans an operator that changes only the shape. It copies only if strides cannot express that.
func lowerReshape[T op.Operator](p *planner, n *graph.Node, _ T) bool {
	y, ok := p.view(n.In[0]).reshape(p.shape(n.Out[0]))
	if !ok {
		y, _ = p.packed(n.In[0]).reshape(p.shape(n.Out[0]))
	}
	p.define(n.Out[0], y)
	return true
}
