package op

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	Register("quantize", Quantize{})
	Register("dequantize", Dequantize{})
}

// Quantize is round(x / scale) + zero point, limited to the output's range. Its inputs are x, the scale and
// an optional zero point. The scale holds one value, one for each position along Axis, or one for each block.
type Quantize struct {
	Axis  *int         `json:"axis,omitempty"`  // Default 1.
	Block int          `json:"block,omitempty"` // So many neighbours along Axis share a scale. Default no blocks.
	To    tensor.DType `json:"to,omitempty"`    // I8 or U8. Default the zero point's type, or else U8.
}

// Infer implements [Operator].
func (q Quantize) Infer(in []Info) ([]Info, error) {
	if err := q.checkScale(in); err != nil {
		return nil, err
	}
	if dtype := in[0].Type; !dtype.IsFloat() && dtype != tensor.I32 {
		return nil, fmt.Errorf("input has type %v, want floats or i32", dtype)
	}
	to := cmp.Or(q.To, tensor.U8)
	if given(in, 2) {
		if to = in[2].Type; q.To != 0 && q.To != to {
			return nil, attrErrorf("to", "is %v, but the zero point has type %v", q.To, to)
		}
	}
	if to != tensor.I8 && to != tensor.U8 {
		return nil, fmt.Errorf("the output would have type %v, want i8 or u8", to)
	}
	return one(to, in[0].Shape), nil
}

// Eval implements [Operator].
func (q Quantize) Eval(out, in []*tensor.Tensor) error {
	x, y := in[0], out[0]
	low, high := limitOf(y.Type(), math.Inf(-1)).Float(0), limitOf(y.Type(), math.Inf(1)).Float(0)
	quotient := tensor.New(in[1].Type()) // Which side of a half it falls on depends on its rounding.
	q.eachScale(in, func(i int, scale, zero float64) {
		quotient.SetFloat(0, x.Float(i)/scale)
		level := min(max(math.RoundToEven(quotient.Float(0))+zero, low), high)
		if math.IsNaN(level) {
			level = low
		}
		y.SetFloat(i, level)
	})
	return nil
}

func (q Quantize) checkScale(in []Info) error {
	if err := arity(in, 2, 3); err != nil {
		return err
	}
	x, scale := in[0].Shape, in[1].Shape
	switch {
	case q.Block < 0:
		return attrErrorf("block", "is %d, want at least 1", q.Block)
	case !in[1].Type.IsFloat():
		return fmt.Errorf("the scale has type %v, want f32, f16 or bf16", in[1].Type)
	case given(in, 2) && !in[2].Shape.Equal(scale) && (scale.Len() != 1 || in[2].Shape.Len() != 1):
		return fmt.Errorf("the zero point has shape %v, want the scale's, %v", in[2].Shape, scale)
	case scale.Len() == 1:
		return nil
	}
	axis, err := axisOf("axis", or(q.Axis, 1), len(x))
	if err != nil {
		return err
	}
	want := tensor.Shape{x[axis]}
	if q.Block > 0 {
		want = slices.Clone(x)
		want[axis] = x[axis]/q.Block + min(x[axis]%q.Block, 1)
	}
	if !scale.Equal(want) {
		return fmt.Errorf("the scale has shape %v, want one value or %v", scale, want)
	}
	return nil
}

// eachScale calls do for each element of the first input, with its scale and zero point.
func (q Quantize) eachScale(in []*tensor.Tensor, do func(i int, scale, zero float64)) {
	shape, scale := in[0].Shape(), in[1]
	zero := cmp.Or(optional(in, 2), tensor.New(tensor.U8, scale.Len()))
	axis, _ := axisOf("axis", or(q.Axis, 1), len(shape))
	for i := range shape.Len() {
		at := 0
		if scale.Len() > 1 {
			inner := shape[axis+1:].Len()
			if at = i / inner % shape[axis]; q.Block > 0 {
				at = (i/inner/shape[axis]*scale.Shape()[axis]+at/q.Block)*inner + i%inner
			}
		}
		do(i, scale.Float(at), zero.Float(at))
	}
}

// Dequantize is (x - zero point) * scale. Its inputs are as for [Quantize].
type Dequantize struct {
	Axis  *int         `json:"axis,omitempty"`  // Default 1.
	Block int          `json:"block,omitempty"` // So many neighbours along Axis share a scale. Default no blocks.
	To    tensor.DType `json:"to,omitempty"`    // A float type. Default the scale's.
}

// Infer implements [Operator].
func (d Dequantize) Infer(in []Info) ([]Info, error) {
	if err := Quantize(d).checkScale(in); err != nil {
		return nil, err
	}
	switch dtype := in[0].Type; {
	case !dtype.IsInt():
		return nil, fmt.Errorf("input has type %v, want integers", dtype)
	case given(in, 2) && in[2].Type != dtype:
		return nil, fmt.Errorf("the zero point has type %v, want the input's, %v", in[2].Type, dtype)
	case d.To != 0 && !d.To.IsFloat():
		return nil, attrErrorf("to", "is %v, want f32, f16 or bf16", d.To)
	}
	return one(cmp.Or(d.To, in[1].Type), in[0].Shape), nil
}

// Eval implements [Operator].
func (d Dequantize) Eval(out, in []*tensor.Tensor) error {
	Quantize(d).eachScale(in, func(i int, scale, zero float64) { out[0].SetFloat(i, (in[0].Float(i)-zero)*scale) })
	return nil
}
