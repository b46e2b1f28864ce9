package op

import (
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	Register("reshape", Reshape{})
	Register("squeeze", Squeeze{})
	Register("unsqueeze", Unsqueeze{})
}

// Reshape gives the same elements, in the same order, another shape. An optional second input replaces Shape.
type Reshape struct {
	Shape     tensor.Dims `json:"shape,omitempty"`     // One size may be -1, for whatever is left.
	CopyZeros bool        `json:"copyZeros,omitempty"` // A size of 0 stands for the input's size on that axis.
}

// Infer implements [Operator].
func (r Reshape) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 2); err != nil {
		return nil, err
	}
	target, err := setting("shape", boundSizes(r.Shape), in, 1)
	if err != nil {
		return nil, err
	}
	x, shape, free := in[0].Shape, tensor.Shape(slices.Clone(target)), -1
	for axis, size := range target {
		switch {
		case size == -1 && free < 0:
			shape[axis], free = 1, axis
		case size < 0:
			return nil, attrErrorf("shape", "is %v, want sizes of 0 or more and at most one -1", target)
		case size == 0 && r.CopyZeros && axis >= len(x):
			return nil, attrErrorf("shape", "is %v, but the input has no axis %d to copy", target, axis)
		case size == 0 && r.CopyZeros:
			shape[axis] = x[axis]
		}
	}
	if err := shape.Check(); err != nil {
		return nil, err
	}
	if free >= 0 {
		if shape.Len() == 0 {
			return nil, attrErrorf("shape", "is %v, in which -1 could stand for any size", target)
		}
		shape[free] = x.Len() / shape.Len()
	}
	if shape.Len() != x.Len() {
		return nil, attrErrorf("shape", "is %v, which does not hold the input's %d values (%v)", target, x.Len(), x)
	}
	return one(in[0].Type, shape), nil
}

// Eval implements [Operator].
func (Reshape) Eval(out, in []*tensor.Tensor) error { return Flatten{}.Eval(out, in) }

// Squeeze removes axes of size 1. An optional second input replaces Axes.
type Squeeze struct {
	Axes Ints `json:"axes,omitempty"` // By default, every axis of size 1.
}

// Infer implements [Operator].
func (s Squeeze) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 2); err != nil {
		return nil, err
	}
	axes, err := setting("axes", s.Axes, in, 1)
	if err != nil {
		return nil, err
	}
	if axes, err = distinctAxes("axes", axes, len(in[0].Shape)); err != nil {
		return nil, err
	}
	shape := tensor.Shape{}
	for axis, size := range in[0].Shape {
		switch named := slices.Contains(axes, axis); {
		case named && size != 1:
			return nil, fmt.Errorf("axis %d of the input (%v) has size %d, want 1", axis, in[0].Shape, size)
		case !named && (size != 1 || len(axes) > 0):
			shape = append(shape, size)
		}
	}
	return one(in[0].Type, shape), nil
}

// Eval implements [Operator].
func (Squeeze) Eval(out, in []*tensor.Tensor) error { return Flatten{}.Eval(out, in) }

// Unsqueeze inserts axes of size 1. An optional second input replaces Axes.
type Unsqueeze struct {
	Axes Ints `json:"axes,omitempty"` // Their positions in the output.
}

// Infer implements [Operator].
func (u Unsqueeze) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 2); err != nil {
		return nil, err
	}
	if len(u.Axes) == 0 && !given(in, 1) {
		return nil, attrErrorf("axes", "is required")
	}
	axes, err := setting("axes", u.Axes, in, 1)
	if err != nil {
		return nil, err
	}
	if axes, err = distinctAxes("axes", axes, len(in[0].Shape)+len(axes)); err != nil {
		return nil, err
	}
	slices.Sort(axes)
	shape := slices.Clone(in[0].Shape)
	for _, axis := range axes {
		shape = slices.Insert(shape, axis, 1)
	}
	return one(in[0].Type, shape), nil
}

// Eval implements [Operator].
func (Unsqueeze) Eval(out, in []*tensor.Tensor) error { return Flatten{}.Eval(out, in) }
