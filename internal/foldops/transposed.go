package foldops

import (
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { op.Register("_normtransposedweight", NormTransposedWeight{}) }

// NormTransposedWeight is [NormWeight] for a transposed convolution, whose weight is channels x filters/groups x kernel.
type NormTransposedWeight struct {
	Epsilon float64 `json:"epsilon,omitempty"`
	Groups  int     `json:"groups,omitempty"`
}

// Infer implements [op.Operator].
func (n NormTransposedWeight) Infer(in []op.Info) ([]op.Info, error) {
	if len(in) == 0 || len(in[0].Shape) < 3 || n.Groups < 1 || in[0].Shape[0]%n.Groups != 0 {
		return nil, fmt.Errorf("want the weight of a transposed convolution of %d groups", n.Groups)
	}
	filters := op.Info{Type: in[0].Type, Shape: tensor.Shape{in[0].Shape[1] * n.Groups}}
	return []op.Info{{Type: in[0].Type, Shape: in[0].Shape}}, perChannel(append([]op.Info{filters}, in[1:]...), 2, 3)
}

// Eval implements [op.Operator].
func (n NormTransposedWeight) Eval(out, in []*tensor.Tensor) error {
	shape := in[0].Shape()
	size := shape[2:].Len()
	for row := range shape[0] * shape[1] {
		c := row/shape[1]/(shape[0]/n.Groups)*shape[1] + row%shape[1]
		factor := at(in, 2, c, 1) / math.Sqrt(in[1].Float(c)+n.Epsilon)
		for i := row * size; i < (row+1)*size; i++ {
			out[0].SetFloat(i, in[0].Float(i)*factor)
		}
	}
	return nil
}
