package op

import (
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	Register("layernorm", LayerNorm{})
	Register("rmsnorm", RMSNorm{})
	Register("groupnorm", GroupNorm{})
	Register("instancenorm", InstanceNorm{})
}

// LayerNorm gives the elements of the last axes a mean of 0 and a variance of 1, then scales and shifts them.
// Its inputs are the tensor, weight and bias, both shaped as those axes.
type LayerNorm struct {
	Axis    *int     `json:"axis,omitempty"`    // The first of the axes. Default -1.
	Epsilon *float64 `json:"epsilon,omitempty"` // Added to the variance. Default 1e-5.
	Affine  *bool    `json:"affine,omitempty"`  // False for a layer without weight and bias. Default true.
	Bias    *bool    `json:"bias,omitempty"`    // By default, used when the weights hold one.
}

// Weights implements [Weighted].
func (l LayerNorm) Weights(in []Info) ([]Weight, error) {
	shape, err := normalisedShape(in, 3, l.Axis, l.Epsilon)
	if err != nil {
		return nil, err
	}
	weight, bias := Required, needOf(l.Bias)
	if !or(l.Affine, true) {
		if bias == Required {
			return nil, attrErrorf("bias", "is true, but affine is false")
		}
		weight, bias = Forbidden, Forbidden
	}
	return []Weight{{Name: "weight", Input: 1, Shape: shape, Need: weight}, {Name: "bias", Input: 2, Shape: shape, Need: bias}}, nil
}

// Infer implements [Operator].
func (l LayerNorm) Infer(in []Info) ([]Info, error) { return inferNorm(l, in) }

// Eval implements [Operator].
func (l LayerNorm) Eval(out, in []*tensor.Tensor) error {
	size := trailingLen(in[0].Shape(), l.Axis)
	normaliseRuns(out[0], in, size, or(l.Epsilon, 1e-5), true, func(i int) int { return i % size })
	return nil
}

// RMSNorm divides the elements of the last axes by their root mean square, then scales them.
// Its inputs are the tensor and weight, which is shaped as those axes.
type RMSNorm struct {
	Axis    *int     `json:"axis,omitempty"`    // The first of the axes. Default -1.
	Epsilon *float64 `json:"epsilon,omitempty"` // Added to the mean square. Default 2^-23.
	Affine  *bool    `json:"affine,omitempty"`  // False for a layer without weight. Default true.
}

// Weights implements [Weighted].
func (r RMSNorm) Weights(in []Info) ([]Weight, error) {
	shape, err := normalisedShape(in, 2, r.Axis, r.Epsilon)
	if err != nil {
		return nil, err
	}
	return []Weight{{Name: "weight", Input: 1, Shape: shape, Need: needOf(new(or(r.Affine, true)))}}, nil
}

// Infer implements [Operator].
func (r RMSNorm) Infer(in []Info) ([]Info, error) { return inferNorm(r, in) }

// Eval implements [Operator].
func (r RMSNorm) Eval(out, in []*tensor.Tensor) error {
	size := trailingLen(in[0].Shape(), r.Axis)
	normaliseRuns(out[0], in, size, or(r.Epsilon, 0x1p-23), false, func(i int) int { return i % size })
	return nil
}

// GroupNorm normalises each group of channels (axis 1) of each sample, then scales and shifts each channel.
// Its inputs are the tensor, weight and bias.
type GroupNorm struct {
	Groups  int      `json:"groups,omitempty"`  // Must divide the channels.
	Epsilon *float64 `json:"epsilon,omitempty"` // Added to the variance. Default 1e-5.
	Affine  *bool    `json:"affine,omitempty"`  // False for a layer without weight and bias. Default true.
}

// Weights implements [Weighted].
func (g GroupNorm) Weights(in []Info) ([]Weight, error) {
	weights, err := channelNormWeights(in, g.Epsilon, needOf(new(or(g.Affine, true))))
	if err == nil && (g.Groups < 1 || in[0].Shape[1]%g.Groups != 0) {
		return nil, attrErrorf("groups", "is %d, want a number that divides the %d channels", g.Groups, in[0].Shape[1])
	}
	return weights, err
}

// Infer implements [Operator].
func (g GroupNorm) Infer(in []Info) ([]Info, error) { return inferNorm(g, in) }

// Eval implements [Operator].
func (g GroupNorm) Eval(out, in []*tensor.Tensor) error {
	channels, plane := in[0].Shape()[1], in[0].Shape()[2:].Len()
	normaliseRuns(out[0], in, channels/g.Groups*plane, or(g.Epsilon, 1e-5), true, func(i int) int { return i / plane % channels })
	return nil
}

// InstanceNorm normalises each channel (axis 1) of each sample, then scales and shifts it.
// Its inputs are the tensor, and an optional weight and bias.
type InstanceNorm struct {
	Epsilon *float64 `json:"epsilon,omitempty"` // Added to the variance. Default 1e-5.
	Affine  *bool    `json:"affine,omitempty"`  // By default, weight and bias are used when the weights hold them.
}

// Weights implements [Weighted].
func (n InstanceNorm) Weights(in []Info) ([]Weight, error) {
	return channelNormWeights(in, n.Epsilon, needOf(n.Affine))
}

// Infer implements [Operator].
func (n InstanceNorm) Infer(in []Info) ([]Info, error) { return inferNorm(n, in) }

// Eval implements [Operator].
func (n InstanceNorm) Eval(out, in []*tensor.Tensor) error {
	return GroupNorm{Groups: max(in[0].Shape()[1], 1), Epsilon: n.Epsilon}.Eval(out, in)
}

func inferNorm(o Weighted, in []Info) ([]Info, error) {
	if err := checkWeighted(o, in); err != nil {
		return nil, err
	}
	return one(in[0].Type, in[0].Shape), nil
}

func checkEpsilon(epsilon *float64) error {
	if e := or(epsilon, 0); e < 0 || math.IsNaN(e) {
		return attrErrorf("epsilon", "is %v, want 0 or more", e)
	}
	return nil
}

// normalisedShape returns the sizes of the input from axis on.
func normalisedShape(in []Info, mostInputs int, axis *int, epsilon *float64) (tensor.Shape, error) {
	if err := arity(in, 1, mostInputs); err != nil {
		return nil, err
	}
	first, err := axisOf("axis", or(axis, -1), len(in[0].Shape))
	if err != nil {
		return nil, err
	}
	return in[0].Shape[first:], checkEpsilon(epsilon)
}

func trailingLen(shape tensor.Shape, axis *int) int {
	return shape[(or(axis, -1)+len(shape))%len(shape):].Len()
}

func hasChannels(x tensor.Shape) error {
	if len(x) < 2 {
		return fmt.Errorf("input has shape %v, want batch x channels and any further dimensions", x)
	}
	return nil
}

func channelNormWeights(in []Info, epsilon *float64, need Need) ([]Weight, error) {
	if err := arity(in, 1, 3); err != nil {
		return nil, err
	}
	if err := hasChannels(in[0].Shape); err != nil {
		return nil, err
	}
	shape, axes := tensor.Shape{in[0].Shape[1]}, []string{"channels"}
	return []Weight{
		{Name: "weight", Input: 1, Shape: shape, Axes: axes, Need: need},
		{Name: "bias", Input: 2, Shape: shape, Axes: axes, Need: need},
	}, checkEpsilon(epsilon)
}

// normaliseRuns normalises each run of size elements. Element i has the weight and bias at weightOf(i).
func normaliseRuns(y *tensor.Tensor, in []*tensor.Tensor, size int, epsilon float64, centre bool, weightOf func(i int) int) {
	x, weight, bias := in[0], optional(in, 1), optional(in, 2)
	for start := 0; start < x.Len(); start += size {
		mean, variance := 0.0, 0.0
		if centre {
			for i := range size {
				mean += x.Float(start + i)
			}
			mean /= float64(size)
		}
		for i := range size {
			d := x.Float(start+i) - mean
			variance += d * d / float64(size)
		}
		for i := start; i < start+size; i++ {
			v := (x.Float(i) - mean) / math.Sqrt(variance+epsilon)
			if weight != nil {
				v *= weight.Float(weightOf(i))
			}
			if bias != nil {
				v += bias.Float(weightOf(i))
			}
			y.SetFloat(i, v)
		}
	}
}
