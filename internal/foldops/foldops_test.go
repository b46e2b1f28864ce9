package foldops_test

import (
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/foldops"
	"github.com/kiln-engine/kiln/internal/graph"
)

type tensors = []*tensor.Tensor

func vector(values ...float32) *tensor.Tensor { return tensor.From(values, len(values)) }

// Engine files hold these names and attributes, so the operators are made from their stored form.
func TestStoredRecipes(t *testing.T) {
	weight, variance := tensor.From([]float32{2, 4, 8, 12}, 2, 2), vector(3, 15)
	for _, c := range []struct {
		name, attrs string
		in          tensors
		want        []float32
	}{
		{"_normweight", `{"epsilon":1}`, tensors{weight, variance}, []float32{1, 2, 2, 3}},
		{"_normweight", `{"epsilon":1}`, tensors{weight.Convert(tensor.F16), variance, vector(3, -1)}, []float32{3, 6, -2, -3}},
		// The factor, 2^130, is too large for f32.
		{"_normweight", ``, tensors{vector(0x1p-100), vector(0x1p-60), vector(0x1p100)}, []float32{0x1p30}},
		{"_normbias", `{"epsilon":1}`, tensors{vector(2, 4), variance}, []float32{-1, -1}},
		{"_normbias", `{"epsilon":1}`, tensors{vector(2, 4), variance, vector(3, -1), vector(10, 20), vector(6, 12)}, []float32{16, 18}},
		{"_addbias", `{"channels":2}`, tensors{vector(5)}, []float32{5, 5}},
		{"_addbias", `{"channels":2}`, tensors{vector(5, 6), variance}, []float32{8, 21}},
	} {
		o, err := graph.DecodeOp(c.name, []byte(c.attrs))
		if err != nil {
			t.Fatal(err)
		}
		out, err := graph.Apply(o, c.in)
		if err != nil {
			t.Fatal(err)
		}
		if got := tensor.Data[float32](out[0].Convert(tensor.F32)); !slices.Equal(got, c.want) {
			t.Errorf("%s of %v = %v, want %v", c.name, c.in, got, c.want)
		}
	}
}

func TestDamagedRecipesAreRefused(t *testing.T) {
	two, three := vector(1, 2), vector(1, 2, 3)
	for _, o := range []op.Operator{foldops.NormWeight{}, foldops.NormBias{}, foldops.AddBias{Channels: 2}} {
		for _, in := range []tensors{{}, {nil, two}, {two, three}, {three, two}, {two.Convert(tensor.I32), two}, {two, two, two, two, two, two}} {
			if _, err := graph.Apply(o, in); err == nil {
				t.Errorf("%T accepted %v", o, in)
			}
		}
	}
}
