package op_test

import (
	"fmt"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
)

func TestProductsRefuse(t *testing.T) {
	x, m := f32(2, 5, 6), f32(3, 4)
	for _, c := range []struct {
		op   op.Operator
		in   []op.Info
		want string
	}{
		{op.MatMul{}, []op.Info{m, m}, "inputs have shapes 3x4 and 3x4, but the first has 4 columns and the second 3 rows"},
		{op.MatMul{}, []op.Info{x, f32(3, 6, 1)}, "inputs have shapes 2x5x6 and 3x6x1, want equal sizes or 1 on each axis before the last two"},
		{op.MatMul{}, []op.Info{x, f32()}, "an input is a scalar, want at least 1 dimension"},
		{op.Einsum{}, []op.Info{m}, "equation is required"},
		{op.Einsum{Equation: "ij,jk"}, []op.Info{m}, "equation has 2 terms, but there are 1 inputs"},
		{op.Einsum{Equation: "ijk"}, []op.Info{m}, `equation has the term "ijk" for input 1, which has 2 dimensions`},
		{op.Einsum{Equation: "ij->k"}, []op.Info{m}, `equation has "k" in the output, but in no input`},
		{op.Einsum{Equation: "ij->ii"}, []op.Info{m}, `equation repeats "i" in the output`},
		{op.Einsum{Equation: "i..j"}, []op.Info{m}, `equation has dots that are not a term's one "..."`},
		{op.Einsum{Equation: "i2"}, []op.Info{m}, "equation has '2' where it needs a letter"},
		{op.Einsum{Equation: "ii"}, []op.Info{m}, `axis "i" has sizes 3 and 4 in input 1, want one size`},
		{op.Einsum{Equation: "ij,jk"}, []op.Info{m, m}, `axis "j" has sizes 4 and 3, want equal sizes or 1`},
		{op.Attention{}, []op.Info{x, m, x}, "k has shape 3x4, want batch x tokens x features"},
		{op.Attention{}, []op.Info{x, x, f32(2, 4, 6)}, "k and v have shapes 2x5x6 and 2x4x6, want the same batch and tokens"},
		{op.Attention{Heads: 4}, []op.Info{x, x, x}, "heads is 4, which must divide the 6 features of q and the 6 of v"},
		{op.Attention{}, []op.Info{x, x, x, f32(2, 5)}, "mask has shape 2x5, which does not broadcast to 2x1x5x5 (batch x heads x queries x keys)"},
		{
			op.Attention{},
			[]op.Info{x, x, x, {Type: tensor.Bool, Shape: tensor.Shape{5, 5}}},
			"mask has shape 5x5, want 2x5 (batch x keys), or more dimensions for a row per query",
		},
	} {
		if _, err := c.op.Infer(c.in); fmt.Sprint(err) != c.want {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}
