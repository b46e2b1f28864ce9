// Package foldops holds the operators that appear only in the recipes of folded constants. Engine files
// store those recipes, so a program that loads engines must import this package, and the operators'
// names and meanings can never change. A name that starts with "_" is not offered to manifests.
package foldops

import (
	"errors"
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	op.Register("_normweight", NormWeight{})
	op.Register("_normbias", NormBias{})
	op.Register("_addbias", AddBias{})
}

// NormWeight is the weight of a layer that has absorbed the BatchNorm after it:
//
//	weight[c] * scale[c] / sqrt(variance[c] + Epsilon)
//
// Its inputs are weight, with the channels on its first axis, variance and an optional scale.
// It computes in f64.
type NormWeight struct {
	Epsilon float64 `json:"epsilon,omitempty"`
}

// Infer implements [op.Operator].
func (NormWeight) Infer(in []op.Info) ([]op.Info, error) {
	if err := perChannel(in, 2, 3); err != nil {
		return nil, err
	}
	return []op.Info{{Type: in[0].Type, Shape: in[0].Shape}}, nil
}

// Eval implements [op.Operator].
func (n NormWeight) Eval(out, in []*tensor.Tensor) error {
	scaleChannels(out[0], in[0], func(c int) float64 { return at(in, 2, c, 1) / math.Sqrt(in[1].Float(c)+n.Epsilon) })
	return nil
}

// NormBias is the bias that goes with [NormWeight]:
//
//	(bias[c] - mean[c]) * scale[c] / sqrt(variance[c] + Epsilon) + shift[c]
//
// Its inputs are mean and variance, then scale, shift and bias, which are optional. It computes in f64.
type NormBias struct {
	Epsilon float64 `json:"epsilon,omitempty"`
}

// Infer implements [op.Operator].
func (NormBias) Infer(in []op.Info) ([]op.Info, error) {
	if err := perChannel(in, 2, 5); err != nil {
		return nil, err
	}
	return []op.Info{{Type: in[0].Type, Shape: in[1].Shape}}, nil
}

// Eval implements [op.Operator].
func (n NormBias) Eval(out, in []*tensor.Tensor) error {
	for c := range out[0].Len() {
		factor := at(in, 2, c, 1) / math.Sqrt(in[1].Float(c)+n.Epsilon)
		// The conversion forbids a fused multiply-add, so that every CPU derives the same bits.
		out[0].SetFloat(c, float64((at(in, 4, c, 0)-in[0].Float(c))*factor)+at(in, 3, c, 0))
	}
	return nil
}

// AddBias is the bias of a layer that has absorbed the addition of a constant. Its inputs are that constant,
// in any shape that holds one value or one for each channel, and an optional bias.
type AddBias struct {
	Channels int `json:"channels,omitempty"`
}

// Infer implements [op.Operator].
func (a AddBias) Infer(in []op.Info) ([]op.Info, error) {
	if len(in) < 1 || len(in) > 2 || !in[0].Type.IsFloat() {
		return nil, errors.New("want a float addend and an optional bias")
	}
	shape := tensor.Shape{a.Channels}
	if count := in[0].Shape.Len(); count != 1 && count != a.Channels {
		return nil, fmt.Errorf("the addend has %d values, want 1 or %d", count, a.Channels)
	}
	if len(in) == 2 && in[1].Type != 0 && !in[1].Shape.Equal(shape) {
		return nil, fmt.Errorf("the bias has shape %v, want %v", in[1].Shape, shape)
	}
	return []op.Info{{Type: in[0].Type, Shape: shape}}, nil
}

// Eval implements [op.Operator].
func (a AddBias) Eval(out, in []*tensor.Tensor) error {
	for c := range a.Channels {
		out[0].SetFloat(c, in[0].Float(c%in[0].Len())+at(in, 1, c, 0))
	}
	return nil
}

// perChannel checks that the first least inputs are present, and that each input after the first has one
// float for each entry of the first one's first axis.
func perChannel(in []op.Info, least, most int) error {
	if len(in) < least || len(in) > most {
		return fmt.Errorf("has %d inputs, want %d to %d", len(in), least, most)
	}
	for i, x := range in {
		switch {
		case x.Type == 0 && i >= least:
		case !x.Type.IsFloat() || len(x.Shape) == 0:
			return fmt.Errorf("input %d is %v %v, want floats with at least 1 dimension", i+1, x.Type, x.Shape)
		case i > 0 && !x.Shape.Equal(in[0].Shape[:1]):
			return fmt.Errorf("input %d has shape %v, want %v", i+1, x.Shape, in[0].Shape[:1])
		}
	}
	return nil
}

// at returns element c of input i, or absent if that input is left out.
func at(in []*tensor.Tensor, i, c int, absent float64) float64 {
	if i >= len(in) || in[i] == nil {
		return absent
	}
	return in[i].Float(c)
}
