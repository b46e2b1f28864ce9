package op

import (
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/slicing"
)

func init() { Register("slice", Slice{}) }

// Slice keeps evenly spaced elements of some axes. Each list has one entry for each axis that is cut, and bit i
// of a mask applies to entry i, as in TensorFlow's strided_slice.
// Its inputs are the tensor and, in place of the attributes, an optional start, end, axes and step.
type Slice struct {
	Axes  Ints        `json:"axes,omitempty"`  // By default, the first ones.
	Start tensor.Dims `json:"start,omitempty"` // Counts from the end if negative. By default, as early as the step allows.
	End   tensor.Dims `json:"end,omitempty"`   // The first that is left out. By default, none is.
	Step  Ints        `json:"step,omitempty"`  // May be negative. Default 1.

	StartMask    int `json:"startMask,omitempty"`    // The entry's start takes its default.
	EndMask      int `json:"endMask,omitempty"`      // The entry's end takes its default.
	EllipsisMask int `json:"ellipsisMask,omitempty"` // The entry stands for all the axes that no other cuts.
	NewAxisMask  int `json:"newAxisMask,omitempty"`  // The entry inserts an axis of size 1.
	ShrinkMask   int `json:"shrinkMask,omitempty"`   // The entry picks the element at its start, and drops the axis.
}

func (s Slice) resolve(in []Info) ([]slicing.Cut, tensor.Shape, error) {
	lists := [][]int{boundSizes(s.Start), boundSizes(s.End), s.Axes, s.Step}
	for i, attr := range []string{"start", "end", "axes", "step"} {
		var err error
		if lists[i], err = setting(attr, lists[i], in, 1+i); err != nil {
			return nil, nil, err
		}
	}
	return slicing.Spec{
		Start: lists[0], End: lists[1], Axes: lists[2], Step: lists[3],
		StartMask: s.StartMask, EndMask: s.EndMask, EllipsisMask: s.EllipsisMask, NewAxisMask: s.NewAxisMask, ShrinkMask: s.ShrinkMask,
	}.Resolve(in[0].Shape)
}

// Infer implements [Operator].
func (s Slice) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 5); err != nil {
		return nil, err
	}
	_, shape, err := s.resolve(in)
	if err != nil {
		return nil, err
	}
	return one(in[0].Type, shape), nil
}

// Eval implements [Operator].
func (s Slice) Eval(out, in []*tensor.Tensor) error {
	cuts, _, err := s.resolve(describeAll(in))
	if err != nil {
		return err
	}
	counts, strides, start := make(tensor.Shape, len(cuts)), in[0].Shape().Strides(), 0
	for axis, cut := range cuts {
		start += cut.Start * strides[axis]
		counts[axis], strides[axis] = cut.Count, cut.Step*strides[axis]
	}
	copyStrided(out[0], in[0], counts, start, strides)
	return nil
}
