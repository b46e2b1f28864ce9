package op

import (
	"errors"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("dense", Dense{}) }

// Dense is a fully connected layer over the last axis, as torch.nn.Linear is.
// Its inputs are the tensor, weight (units x inputs) and an optional bias.
type Dense struct {
	Units int   `json:"units,omitempty"` // Size of the output's last axis.
	Bias  *bool `json:"bias,omitempty"`  // By default, used when the weights hold one.
}

// Weights implements [Weighted].
func (d Dense) Weights(in []Info) ([]Weight, error) {
	if err := arity(in, 1, 3); err != nil {
		return nil, err
	}
	x := in[0].Shape
	if len(x) == 0 {
		return nil, errors.New("input is a scalar, want at least 1 dimension")
	}
	if d.Units < 1 {
		return nil, attrErrorf("units", "is %d, want at least 1", d.Units)
	}
	return []Weight{
		{
			Name: "weight", Input: 1, Shape: tensor.Shape{d.Units, x[len(x)-1]},
			Axes: []string{"outputs", "inputs"}, SizedBy: "units", Setting: d.Units,
		},
		{
			Name: "bias", Input: 2, Shape: tensor.Shape{d.Units}, Need: needOf(d.Bias),
			Axes: []string{"outputs"}, SizedBy: "units", Setting: d.Units,
		},
	}, nil
}

// Infer implements [Operator].
func (d Dense) Infer(in []Info) ([]Info, error) {
	if err := checkWeighted(d, in); err != nil {
		return nil, err
	}
	shape := slices.Clone(in[0].Shape)
	shape[len(shape)-1] = d.Units
	return one(in[0].Type, shape), nil
}

// Eval implements [Operator].
func (d Dense) Eval(out, in []*tensor.Tensor) error {
	x, weight, bias := f32s(in[0]), f32s(in[1]), optional(in, 2)
	depth := in[1].Shape()[1]
	for i := range out[0].Len() {
		row, unit := x[i/d.Units*depth:][:depth], i%d.Units
		sum := 0.0
		for k, w := range weight[unit*depth:][:depth] {
			sum += float64(row[k]) * float64(w)
		}
		if bias != nil {
			sum += bias.Float(unit)
		}
		out[0].SetFloat(i, sum)
	}
	return nil
}
