package foldops

import (
	"errors"
	"fmt"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { op.Register("_scalechannels", ScaleChannels{}) }

// ScaleChannels is the weight or the bias of a layer that has absorbed a multiplication or a division by a
// constant. Its inputs are that tensor, with the channels on its first axis, and the constant, in any shape
// that holds one value or one for each channel. It computes in f64.
type ScaleChannels struct {
	Divide bool `json:"divide,omitempty"`
}

// Infer implements [op.Operator].
func (ScaleChannels) Infer(in []op.Info) ([]op.Info, error) {
	if len(in) != 2 || !in[0].Type.IsFloat() || !in[1].Type.IsFloat() || len(in[0].Shape) == 0 {
		return nil, errors.New("want floats with at least 1 dimension, and a float factor")
	}
	if count := in[1].Shape.Len(); count != 1 && count != in[0].Shape[0] {
		return nil, fmt.Errorf("the factor has %d values, want 1 or %d", count, in[0].Shape[0])
	}
	return []op.Info{{Type: in[0].Type, Shape: in[0].Shape}}, nil
}

// Eval implements [op.Operator].
func (s ScaleChannels) Eval(out, in []*tensor.Tensor) error {
	scaleChannels(out[0], in[0], func(c int) float64 {
		factor := in[1].Float(c % in[1].Len())
		if s.Divide {
			return 1 / factor
		}
		return factor
	})
	return nil
}

// scaleChannels sets y to weight, with each entry of the first axis multiplied by its factor.
func scaleChannels(y, weight *tensor.Tensor, factorOf func(channel int) float64) {
	size := weight.Shape()[1:].Len()
	for c := range weight.Shape()[0] {
		factor := factorOf(c)
		if weight.Type() != tensor.F32 {
			for i := c * size; i < (c+1)*size; i++ {
				y.SetFloat(i, weight.Float(i)*factor)
			}
			continue
		}
		from, to := tensor.Data[float32](weight)[c*size:][:size], tensor.Data[float32](y)[c*size:][:size]
		for i, w := range from {
			to[i] = float32(float64(w) * factor)
		}
	}
}
