package cpu

import (
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// normalised is a BatchNorm that could not be folded, and perhaps the clamp after it: one multiply-add.
type normalised struct {
	norm  op.BatchNorm
	clamp op.Operator // Or nil.
}

func init() {
	lowers(lowerNormalised)
	lowers(func(p *planner, n *graph.Node, o op.BatchNorm) bool {
		return lowerNormalised(p, n, normalised{norm: o})
	})
}

func (o normalised) Infer(in []op.Info) ([]op.Info, error) { return o.norm.Infer(in) }

func (o normalised) Eval(out, in []*tensor.Tensor) error {
	y, err := applyActivated(o.norm, o.clamp, in)
	if err == nil {
		copy(out[0].Bytes(), y.Bytes())
	}
	return err
}

// factors sets each channel's scale and shift from the BatchNorm's weights, of which the first two may be nil.
func (o normalised) factors(scale, shift []float32, weights []*tensor.Tensor) {
	epsilon := setOr(o.norm.Epsilon, 1e-5)
	for c := range weights[2].Len() {
		factor, bias := 1/math.Sqrt(weights[3].Float(c)+epsilon), 0.0
		if weights[0] != nil {
			factor, bias = factor*weights[0].Float(c), weights[1].Float(c)
		}
		scale[c], shift[c] = float32(factor), float32(bias-float64(factor*weights[2].Float(c)))
	}
}

func lowerNormalised(p *planner, n *graph.Node, o normalised) bool {
	weights := make([]*tensor.Tensor, len(n.In)-1)
	for i, v := range n.In[1:] {
		if v != nil {
			if weights[i] = p.constant(v); weights[i] == nil {
				return false
			}
		}
	}
	x := p.view(n.In[0])
	shape := slices.Repeat(tensor.Shape{1}, len(x.shape))
	shape[1] = x.shape[1]
	scale, shift := tensor.New(tensor.F32, shape...), tensor.New(tensor.F32, shape...)
	o.factors(tensor.Data[float32](scale), tensor.Data[float32](shift), weights)
	clamp, _ := activationOf(o.clamp)
	return p.elementwise(n.Out[0], "muladd", clamp, x, constantView(scale), constantView(shift))
}
