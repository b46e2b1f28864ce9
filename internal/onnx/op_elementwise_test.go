package onnx

import (
	"fmt"
	"testing"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
)

// These forms have no counterpart in ONNX, so its node tests never export them.
func TestElementwiseFormsSurviveExport(t *testing.T) {
	x := tensor.From([]float32{-7, -5.5, -4, -2.25, -1, 0, 0.5, 2, 3.5, 5, 6.5, 8}, 2, 3, 2)
	channels, columns := tensor.From([]float32{0.5, 2, 3}, 3), tensor.From([]float32{-3, 2}, 2)
	blocks, levels := tensor.From([]float32{1, 2, 3, 4, 0.5, 0.25, 0.01, 5}, 2, 2, 2), x.Convert(tensor.I8)
	type in = []*tensor.Tensor
	for i, c := range []struct {
		op op.Operator
		in in
	}{
		{op.ReLU6, in{x}},
		{op.Round, in{levels}},
		{op.Mod, in{x, columns}},
		{op.Sub, in{x, columns, x}},
		{op.Affine{Scale: new(-2.0), Shift: 3}, in{x}},
		{op.HardSigmoid{}, in{x}},
		{op.CELU{Alpha: new(2.0)}, in{x.Convert(tensor.F16)}},
		{op.Clip{Min: new(-2.0), Max: new(1000.0)}, in{levels}},
		{op.Scale{}, in{x, channels, channels}},
		{op.Scale{Axis: new(-1)}, in{x, columns, columns, columns}},
		{op.PReLU{Slopes: 3}, in{x, channels}},
		{op.PReLU{}, in{x, x}},
		{op.Quantize{To: tensor.I8}, in{x, channels}},
		{op.Quantize{Block: 2, To: tensor.I8}, in{x, blocks}},
		{op.Dequantize{Block: 2, To: tensor.F16}, in{levels, blocks}},
		{op.Dequantize{}, in{x.Convert(tensor.I64), channels}},
	} {
		t.Run(fmt.Sprintf("%d %T", i, c.op), func(t *testing.T) {
			n, inputs := nn.New("form", nil), map[string]*tensor.Tensor{}
			var from []*nn.Value
			for j, x := range c.in {
				name, sizes := fmt.Sprint("x", j), []any{}
				for _, size := range x.Shape() {
					sizes = append(sizes, size)
				}
				inputs[name], from = x, append(from, n.Input(name, x.Type(), sizes...))
			}
			n.Output("y", n.Add("layer", c.op, from...))
			want, err := RunNetwork(n, inputs)
			if err != nil {
				t.Fatal(err)
			}
			data, err := exportNetwork(n)
			if err != nil {
				t.Fatal(err)
			}
			m, err := importBytes(data, Options{})
			if err != nil {
				t.Fatal(err)
			}
			got, err := RunNetwork(m.Network(), inputs)
			if err == nil {
				err = agree(got["y"], want["y"])
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
}
