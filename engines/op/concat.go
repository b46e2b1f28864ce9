package op

import (
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	Register("concat", Concat{})
	Register("stack", Stack{})
}

// Concat joins tensors along an axis that they have.
type Concat struct {
	Axis int `json:"axis,omitempty"`
}

// Infer implements [Operator].
func (c Concat) Infer(in []Info) ([]Info, error) {
	if err := joinable(in); err != nil {
		return nil, err
	}
	shape := slices.Clone(in[0].Shape)
	axis, err := axisOf("axis", c.Axis, len(shape))
	if err != nil {
		return nil, err
	}
	for _, x := range in[1:] {
		if len(x.Shape) != len(shape) || !x.Shape[:axis].Equal(shape[:axis]) || !x.Shape[axis+1:].Equal(shape[axis+1:]) {
			return nil, fmt.Errorf("inputs have shapes %v and %v, want equal sizes except on axis %d", in[0].Shape, x.Shape, axis)
		}
		shape[axis] += x.Shape[axis]
	}
	return one(in[0].Type, shape), nil
}

// Eval implements [Operator].
func (c Concat) Eval(out, in []*tensor.Tensor) error {
	interleave(out[0], in, c.Axis, func(whole, part []byte) { copy(whole, part) })
	return nil
}

// Stack joins tensors of one shape along a new axis.
type Stack struct {
	Axis int `json:"axis,omitempty"` // Its position in the output.
}

// Infer implements [Operator].
func (s Stack) Infer(in []Info) ([]Info, error) {
	if err := joinable(in); err != nil {
		return nil, err
	}
	axis, err := axisOf("axis", s.Axis, len(in[0].Shape)+1)
	if err != nil {
		return nil, err
	}
	for _, x := range in {
		if !x.Shape.Equal(in[0].Shape) {
			return nil, fmt.Errorf("inputs have shapes %v and %v, want one shape", in[0].Shape, x.Shape)
		}
	}
	return one(in[0].Type, slices.Insert(slices.Clone(in[0].Shape), axis, len(in))), nil
}

// Eval implements [Operator].
func (s Stack) Eval(out, in []*tensor.Tensor) error { return Concat(s).Eval(out, in) }

func joinable(in []Info) error {
	if err := arity(in, max(1, len(in)), math.MaxInt); err != nil {
		return err
	}
	return sameType(in)
}

// interleave pairs each run of bytes in whole with the run that matches it in one of its parts along an axis.
func interleave(whole *tensor.Tensor, parts []*tensor.Tensor, axis int, pair func(whole, part []byte)) {
	if whole.Len() == 0 {
		return
	}
	rank, rest := len(whole.Shape()), whole.Bytes()
	outer := whole.Shape()[:(axis+rank)%rank].Len()
	for i := range outer {
		for _, part := range parts {
			size := len(part.Bytes()) / outer
			pair(rest[:size], part.Bytes()[i*size:][:size])
			rest = rest[size:]
		}
	}
}
