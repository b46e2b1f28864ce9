package accuracy

import (
	"math"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
)

// toleranceOf returns the tolerance for the named output of g, given all of its outputs.
//
// An output that clamps another, as the ReLU of the logits does, has that one's error however little of its
// magnitude is left. So a low precision's default allows it as much.
func (c Case) toleranceOf(g *graph.Graph, name string, got map[string]*tensor.Tensor) Tolerance {
	t := c.Tolerance
	if !c.Default || !lowp.Used(g) {
		return t
	}
	for _, out := range g.Outputs {
		if out.Name != name {
			continue
		}
		n := unrounded(out.Value).Node
		for _, source := range g.Outputs {
			x := got[source.Name]
			if x == nil || !clamps(n) || unrounded(source.Value) != unrounded(n.In[0]) {
				continue
			}
			for i := range x.Len() {
				if finite(x.Float(i)) {
					t.Atol = max(t.Atol, t.OfLargest*math.Abs(x.Float(i)))
				}
			}
		}
	}
	return t
}

func clamps(n *graph.Node) bool {
	if n == nil {
		return false
	}
	_, clips := n.Op.(op.Clip)
	f, unary := n.Op.(op.Unary)
	return clips || unary && (f == op.ReLU || f == op.ReLU6)
}

func unrounded(v *graph.Value) *graph.Value {
	if n, _, ok := graph.Producer[lowp.Round](v); ok {
		return unrounded(n.In[0])
	}
	return v
}
