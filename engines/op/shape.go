package op

import "github.com/kiln-engine/kiln/engines/tensor"

func init() {
	Register("shape", Shape{})
	Register("size", Size{})
}

// Shape gives its input's sizes, as a list of i64. They are known before the network runs, and so is
// whatever is computed from them.
type Shape struct {
	Start int  `json:"start,omitempty"` // The first axis.
	End   *int `json:"end,omitempty"`   // The first axis that is left out. By default, none is.
}

func (s Shape) of(x tensor.Shape) *tensor.Tensor {
	clamp := func(axis int) int {
		if axis < 0 {
			axis += len(x)
		}
		return min(max(axis, 0), len(x))
	}
	start := clamp(s.Start)
	sizes := tensor.New(tensor.I64, max(clamp(or(s.End, len(x)))-start, 0))
	for i := range sizes.Len() {
		sizes.SetInt(i, int64(x[start+i]))
	}
	return sizes
}

// Infer implements [Operator].
func (s Shape) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 1); err != nil {
		return nil, err
	}
	return describeAll([]*tensor.Tensor{s.of(in[0].Shape)}), nil
}

// Eval implements [Operator].
func (s Shape) Eval(out, in []*tensor.Tensor) error {
	copy(out[0].Bytes(), s.of(in[0].Shape()).Bytes())
	return nil
}

// Size gives the number of its input's elements, as an i64 scalar.
type Size struct{}

// Infer implements [Operator].
func (Size) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 1); err != nil {
		return nil, err
	}
	return describeAll([]*tensor.Tensor{tensor.From([]int64{int64(in[0].Shape.Len())})}), nil
}

// Eval implements [Operator].
func (Size) Eval(out, in []*tensor.Tensor) error {
	out[0].SetInt(0, int64(in[0].Len()))
	return nil
}
