package op

import (
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("batchnorm", BatchNorm{}) }

// BatchNorm normalises each channel (axis 1) with its stored statistics.
// Its inputs are the tensor, weight, bias, running_mean and running_var.
type BatchNorm struct {
	Epsilon *float64 `json:"epsilon,omitempty"` // Added to the variance. Default 1e-5.
	Affine  *bool    `json:"affine,omitempty"`  // False for a layer without weight and bias. Default true.
}

// Weights implements [Weighted].
func (b BatchNorm) Weights(in []Info) ([]Weight, error) {
	if err := arity(in, 1, 5); err != nil {
		return nil, err
	}
	if len(in[0].Shape) < 2 {
		return nil, fmt.Errorf("input has shape %v, want batch x channels and any further dimensions", in[0].Shape)
	}
	if epsilon := or(b.Epsilon, 1e-5); epsilon < 0 || math.IsNaN(epsilon) {
		return nil, attrErrorf("epsilon", "is %v, want 0 or more", epsilon)
	}
	affine := needOf(new(or(b.Affine, true)))
	shape, axes := tensor.Shape{in[0].Shape[1]}, []string{"channels"}
	return []Weight{
		{Name: "weight", Input: 1, Shape: shape, Axes: axes, Need: affine},
		{Name: "bias", Input: 2, Shape: shape, Axes: axes, Need: affine},
		{Name: "running_mean", Input: 3, Shape: shape, Axes: axes},
		{Name: "running_var", Input: 4, Shape: shape, Axes: axes},
	}, nil
}

// Infer implements [Operator].
func (b BatchNorm) Infer(in []Info) ([]Info, error) {
	if err := checkWeighted(b, in); err != nil {
		return nil, err
	}
	return one(in[0].Type, in[0].Shape), nil
}

// Eval implements [Operator].
func (b BatchNorm) Eval(out, in []*tensor.Tensor) error {
	x, weight, bias, mean, variance := in[0], in[1], in[2], in[3], in[4]
	channels, plane := x.Shape()[1], x.Shape()[2:].Len()
	for i := range x.Len() {
		c := i / plane % channels
		y := (x.Float(i) - mean.Float(c)) / math.Sqrt(variance.Float(c)+or(b.Epsilon, 1e-5))
		if weight != nil {
			y = y*weight.Float(c) + bias.Float(c)
		}
		out[0].SetFloat(i, y)
	}
	return nil
}
