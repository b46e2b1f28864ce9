package onnx

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/graph"
)

// These are the forms that no ONNX operator has, so the node cases never export them.
func TestSpatialFormsSurviveExport(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	image, detections := []tensor.Shape{{2, 3, 6, 7}}, []tensor.Shape{{2, 30, 4}, {2, 30, 3}}
	for name, c := range map[string]struct {
		op op.Operator
		in []tensor.Shape
	}{
		"adaptive-mean":  {op.AdaptiveAvgPool{Size: op.Ints{3}}, image},
		"adaptive-max":   {op.AdaptiveMaxPool{Size: op.Ints{4, 9}}, image},
		"indices":        {op.MaxPool{Kernel: op.Ints{2}, Indices: "channel"}, image},
		"nearest":        {op.Resize{Scale: op.Floats{2}}, image},
		"nearest-exact":  {op.Resize{Size: tensor.DimsOf(5, 10), Coordinates: "tfHalfPixel"}, image},
		"antialias":      {op.Resize{Size: tensor.DimsOf(4), Mode: "cubic", Antialias: true}, image},
		"transposed":     {op.ConvTranspose{Filters: 2, Kernel: op.Ints{3, 1}, Stride: op.Ints{2}, PadMode: "same"}, append(image, tensor.Shape{3, 2, 3, 1})},
		"reorder":        {op.Reorder{Axis: -2, Order: op.Ints{2, 0, 1}}, image},
		"nms":            {op.NMS{Max: 100, IoU: new(0.2)}, detections},
		"nms-agnostic":   {op.NMS{Max: 12, Agnostic: true, Center: true}, detections},
		"nms-multilabel": {op.NMS{Max: 40, MultiLabel: true, Score: new(0.5)}, detections},
		"nms-none":       {op.NMS{Max: 4, Score: new(2.0)}, detections},
	} {
		t.Run(name, func(t *testing.T) {
			n, inputs, want := nn.New(name, weights.Map(nil)), map[string]*tensor.Tensor{}, map[string]*tensor.Tensor{}
			var in []*nn.Value
			var values []*tensor.Tensor
			for i, shape := range c.in {
				x := tensor.New(tensor.F32, shape...)
				for j := range x.Len() {
					x.SetFloat(j, rng.Float64())
				}
				var sizes []any
				for _, size := range shape {
					sizes = append(sizes, size)
				}
				inputs[fmt.Sprint("x", i)] = x
				in, values = append(in, n.Input(fmt.Sprint("x", i), x.Type(), sizes...)), append(values, x)
			}
			out, err := graph.Apply(c.op, values)
			if err != nil {
				t.Fatal(err)
			}
			y := n.Add("layer", c.op, in...)
			for i := range out {
				want[fmt.Sprint("y", i)] = out[i]
				n.Output(fmt.Sprint("y", i), y.Out(fmt.Sprint(i)))
			}
			data, err := exportNetwork(n)
			if err != nil {
				t.Fatal(err)
			}
			checkBothWays(t, "spatial-"+name, mustImport(t, data, Options{}), inputs, want)
		})
	}
}
