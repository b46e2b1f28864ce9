package op

import (
	"errors"
	"fmt"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("matmul", MatMul{}) }

// MatMul multiplies matrices as NumPy's matmul does. The last two axes of each input hold a matrix, and the
// others are broadcast. A first input of one dimension is a row, and a second one a column.
type MatMul struct{}

// Infer implements [Operator].
func (MatMul) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 2, 2); err != nil {
		return nil, err
	}
	if err := multipliable(in); err != nil {
		return nil, err
	}
	if len(in[0].Shape) == 0 || len(in[1].Shape) == 0 {
		return nil, errors.New("an input is a scalar, want at least 1 dimension")
	}
	a, b := productOf(in[0].Shape, in[1].Shape)
	if a.columns != b.rows {
		return nil, fmt.Errorf("inputs have shapes %v and %v, but the first has %d columns and the second %d rows", in[0].Shape, in[1].Shape, a.columns, b.rows)
	}
	shape, err := broadcast([]Info{{Shape: a.batch}, {Shape: b.batch}})
	if err != nil {
		return nil, fmt.Errorf("inputs have shapes %v and %v, want equal sizes or 1 on each axis before the last two", in[0].Shape, in[1].Shape)
	}
	if len(in[0].Shape) > 1 {
		shape = append(shape, a.rows)
	}
	if len(in[1].Shape) > 1 {
		shape = append(shape, b.columns)
	}
	return one(in[0].Type, shape), nil
}

// Eval implements [Operator].
func (MatMul) Eval(out, in []*tensor.Tensor) error {
	y := out[0]
	if y.Len() == 0 {
		return nil
	}
	a, b := productOf(in[0].Shape(), in[1].Shape())
	batch := y.Shape()[:max(len(a.batch), len(b.batch))]
	seconds := make([]int, batch.Len())
	for i, at := range broadcastIndices(b.batch, batch) {
		seconds[i] = at * b.rows * b.columns
	}
	left, right := f32s(in[0]), f32s(in[1])
	for i, at := range broadcastIndices(a.batch, batch) {
		for cell := range a.rows * b.columns {
			row, column := (at*a.rows+cell/b.columns)*a.columns, seconds[i]+cell%b.columns
			if y.Type().IsFloat() {
				sum := 0.0
				for k := range a.columns {
					sum += float64(left[row+k]) * float64(right[column+k*b.columns])
				}
				y.SetFloat(i*a.rows*b.columns+cell, sum)
				continue
			}
			var sum int64
			for k := range a.columns {
				sum += in[0].Int(row+k) * in[1].Int(column+k*b.columns)
			}
			y.SetInt(i*a.rows*b.columns+cell, sum)
		}
	}
	return nil
}

// factor is the shape of a batch of matrices.
type factor struct {
	batch         tensor.Shape
	rows, columns int
}

func productOf(a, b tensor.Shape) (left, right factor) {
	if len(a) == 1 {
		a = tensor.Shape{1, a[0]}
	}
	if len(b) == 1 {
		b = tensor.Shape{b[0], 1}
	}
	return factor{a[:len(a)-2], a[len(a)-2], a[len(a)-1]}, factor{b[:len(b)-2], b[len(b)-2], b[len(b)-1]}
}

// multipliable checks that the inputs hold numbers of one type.
func multipliable(in []Info) error {
	if in[0].Type == tensor.Bool {
		return errors.New("input has type bool, want numbers")
	}
	return sameType(in)
}
