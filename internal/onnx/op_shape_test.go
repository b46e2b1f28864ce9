package onnx

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
)

// The forms that ONNX lacks are spelt out on export, so the node tests never reach them.
func TestMovesSurviveExport(t *testing.T) {
	dims, batch := tensor.DimsOf, &tensor.Dim{Name: "batch"}
	x := tensor.New(tensor.F32, 3, 2, 4, 6)
	for i := range x.Len() {
		x.SetInt(i, int64(i))
	}
	doubled := op.Tile{Repeats: dims(2, 1, 1, 1)} // Its first size has no name.
	for i, chain := range [][]op.Operator{
		{op.Flatten{Start: new(2)}},
		{doubled, op.Flatten{Start: new(0), End: new(-3)}},
		{op.Reshape{Shape: dims(-1, "batch")}, op.Transpose{Perm: op.Ints{-1, 0}}},
		{op.Stack{Axis: -2}, op.Expand{Shape: dims(-1, 5, -1)}},
		{op.Split{Axis: -1, Sizes: dims(-1, 2)}},
		{doubled, op.Split{Sizes: dims(-1, 1)}},
		{op.SpaceToDepth{Block: 2}, op.DepthToSpace{Block: 2, Mode: "dcr"}},
		{op.Slice{Axes: op.Ints{-1}, Step: op.Ints{-2}}, op.Slice{Axes: op.Ints{2}, End: dims("batch")}},
		{op.Slice{Start: dims(0, -1, 0, 1, 0, 2), NewAxisMask: 0b10001, ShrinkMask: 0b100010, EllipsisMask: 0b100}},
		{op.Slice{Start: dims(0, 1, 0), End: dims(0, 0, 0), Step: op.Ints{-1, 1, 1}, StartMask: 1, EndMask: 3, NewAxisMask: 4}},
		{op.Pad{Pads: dims("batch", -1), Axes: op.Ints{2}, Value: 7}},
		{op.Gather{Axis: 1, Index: new(-1)}, op.Trilu{Lower: true, Diagonal: 1}},
		{op.Range{End: batch}, op.OneHot{Classes: 4}},
		{op.Range{Start: batch, End: &tensor.Dim{Size: -4}, Step: -2, Type: tensor.F32}},
		{op.Constant{Value: op.Numbers{1, 2}, Type: tensor.I32}},
		{op.Fill{Shape: dims("batch", 2), Value: 1, Type: tensor.Bool}},
		{op.Fill{Shape: dims("batch", 2), Mode: "linspace", Start: 2}},
		{op.Fill{Shape: dims("batch", 2, 4), Mode: "linspace", Step: op.Numbers{100, 10, -1}, Type: tensor.I32}},
		{op.Fill{Shape: dims("batch", 2), Mode: "normal", Mean: 2, Seed: 5}},
		{op.Fill{Shape: dims("batch", 2), Mode: "uniform", Low: 3, High: new(op.Number(9)), Type: tensor.I64}},
	} {
		t.Run(fmt.Sprintf("%d %T", i, chain[0]), func(t *testing.T) {
			check := func(err error) {
				t.Helper()
				if err != nil {
					t.Fatal(err)
				}
			}
			n := nn.New("moves", nil)
			n.Dim("batch", nn.Range{Min: 1, Opt: 2, Max: 4})
			y := n.Input("x", tensor.F32, "batch", 2, 4, 6)
			for _, o := range chain {
				switch o.(type) {
				case op.Constant, op.Fill, op.Range:
					y = n.Add("", o)
				default:
					y = n.Add("", o, y)
				}
			}
			n.Output("y", y)
			in := map[string]*tensor.Tensor{"x": x}
			want, err := RunNetwork(n, in)
			check(err)
			data, err := exportNetwork(n)
			check(err)
			// Another runtime draws other random numbers.
			if fill, _ := chain[0].(op.Fill); os.Getenv("KILN_ONNX_KEEP") != "" && fill.Mode != "normal" && fill.Mode != "uniform" {
				keepCase(t, filepath.Join(os.Getenv("KILN_ONNX_KEEP"), fmt.Sprint("move_", i)), data, in, want)
			}
			m, err := importBytes(data, Options{Dims: map[string]nn.Range{"batch": {Min: 1, Opt: 2, Max: 4}}})
			check(err)
			got, err := RunNetwork(m.Network(), in)
			check(err)
			check(agree(got["y"], want["y"]))
		})
	}
}
