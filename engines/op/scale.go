package op

import (
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	Register("affine", Affine{})
	Register("scale", Scale{})
}

// Affine is x * Scale + Shift.
type Affine struct {
	Scale *float64 `json:"scale,omitempty"` // Default 1.
	Shift float64  `json:"shift,omitempty"`
}

// Infer implements [Operator].
func (a Affine) Infer(in []Info) ([]Info, error) {
	return inferFloatMap(in, finiteAttr("scale", a.Scale), finiteAttr("shift", &a.Shift))
}

// Eval implements [Operator].
func (a Affine) Eval(out, in []*tensor.Tensor) error {
	// The conversion forbids a fused multiply-add, so that every CPU derives the same bits.
	return evalFloatMap(out, in, func(x float64) float64 { return float64(x*or(a.Scale, 1)) + a.Shift })
}

// Scale is (x * weight + bias) ^ power, with values for each channel. Its inputs are the tensor, weight,
// and the optional bias and power.
type Scale struct {
	Axis *int `json:"axis,omitempty"` // Where the channels are. Default 1.
}

// Weights implements [Weighted].
func (s Scale) Weights(in []Info) ([]Weight, error) {
	if err := arity(in, 1, 4); err != nil {
		return nil, err
	}
	axis, err := axisOf("axis", or(s.Axis, 1), len(in[0].Shape))
	if err != nil {
		return nil, err
	}
	shape, axes := tensor.Shape{in[0].Shape[axis]}, []string{"channels"}
	return []Weight{
		{Name: "weight", Input: 1, Shape: shape, Axes: axes},
		{Name: "bias", Input: 2, Shape: shape, Axes: axes, Need: Optional},
		{Name: "power", Input: 3, Shape: shape, Axes: axes, Need: Optional},
	}, nil
}

// Infer implements [Operator].
func (s Scale) Infer(in []Info) ([]Info, error) {
	if err := checkWeighted(s, in); err != nil {
		return nil, err
	}
	return one(in[0].Type, in[0].Shape), nil
}

// Eval implements [Operator].
func (s Scale) Eval(out, in []*tensor.Tensor) error {
	x, weight, bias, power := in[0], in[1], optional(in, 2), optional(in, 3)
	axis, _ := axisOf("axis", or(s.Axis, 1), len(x.Shape()))
	inner := x.Shape()[axis+1:].Len()
	for i := range x.Len() {
		c := i / inner % weight.Len()
		y := x.Float(i) * weight.Float(c)
		if bias != nil {
			y += bias.Float(c)
		}
		if power != nil {
			y = math.Pow(y, power.Float(c))
		}
		out[0].SetFloat(i, y)
	}
	return nil
}
