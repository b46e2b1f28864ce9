package op

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("prelu", PReLU{}) }

// PReLU is x where that is positive, and weight * x elsewhere. Its inputs are the tensor and weight.
// A weight of one dimension lies along the channels (axis 1); any other is broadcast as in NumPy.
type PReLU struct {
	Slopes int `json:"slopes,omitempty"` // How many the weight holds: 1, the default, or one for each channel.
}

// Weights implements [Weighted].
func (p PReLU) Weights(in []Info) ([]Weight, error) {
	if err := arity(in, 1, 2); err != nil {
		return nil, err
	}
	slopes, x := cmp.Or(p.Slopes, 1), in[0].Shape
	if slopes != 1 && (len(x) < 2 || x[1] != slopes) {
		return nil, attrErrorf("slopes", "is %d, want 1 or the number of channels of the input, whose shape is %v", slopes, x)
	}
	shape := tensor.Shape{slopes}
	if given(in, 1) && p.Slopes == 0 {
		shape = in[1].Shape
	}
	return []Weight{{Name: "weight", Input: 1, Shape: shape, Axes: []string{"slopes"}, SizedBy: "slopes", Setting: slopes}}, nil
}

// Infer implements [Operator].
func (p PReLU) Infer(in []Info) ([]Info, error) {
	weights, err := p.Weights(in)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(fits(in, weights), sameType(in)); err != nil {
		return nil, err
	}
	if in[0].Type == tensor.Bool {
		return nil, fmt.Errorf("input has type %v, want numbers", in[0].Type)
	}
	x := in[0].Shape
	if shape, err := broadcast([]Info{in[0], {Shape: slopesOver(x, in[1].Shape)}}); err != nil || !shape.Equal(x) {
		return nil, fmt.Errorf("weight has shape %v, which does not stretch to the input's, %v", in[1].Shape, x)
	}
	return one(in[0].Type, x), nil
}

// slopesOver returns the shape under which a PReLU's weight is broadcast to x.
func slopesOver(x, weight tensor.Shape) tensor.Shape {
	if len(weight) != 1 {
		return weight
	}
	if weight[0] == 1 {
		return nil
	}
	return slices.Concat(weight, slices.Repeat(tensor.Shape{1}, max(len(x)-2, 0)))
}

// Eval implements [Operator].
func (PReLU) Eval(out, in []*tensor.Tensor) error {
	x, weight, y := in[0], in[1], out[0]
	for i, at := range broadcastIndices(slopesOver(x.Shape(), weight.Shape()), x.Shape()) {
		switch {
		case !(x.Float(i) < 0):
			copyElement(y, i, x, i)
		case x.Type().IsFloat():
			y.SetFloat(i, x.Float(i)*weight.Float(at))
		default:
			y.SetInt(i, x.Int(i)*weight.Int(at))
		}
	}
	return nil
}
