package op

import (
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// setting returns a list of integers that is either an attribute or the optional input i. It is nil if it is neither.
func setting(attr string, list []int, in []Info, i int) ([]int, error) {
	switch {
	case !given(in, i):
		return list, nil
	case len(list) > 0:
		return nil, attrErrorf(attr, "is set, and also given as input %d", i+1)
	case !in[i].Type.IsInt() || len(in[i].Shape) > 1:
		return nil, fmt.Errorf("input %d (%s) is %v %v, want a list of integers", i+1, attr, in[i].Type, in[i].Shape)
	case in[i].Shape.Len() == 0:
		return []int{}, nil
	case in[i].Value == nil:
		return nil, ErrNeedsValue
	}
	list = make([]int, in[i].Value.Len())
	for j := range list {
		list[j] = int(in[i].Value.Int(j))
	}
	return list, nil
}

// boundSizes returns the numbers of an attribute whose names have been replaced.
func boundSizes(dims tensor.Dims) []int {
	shape, _ := dims.Shape()
	return shape
}

// describeAll describes tensors with their values, so that Eval can share code with Infer.
func describeAll(in []*tensor.Tensor) []Info {
	infos := make([]Info, len(in))
	for i, t := range in {
		if t != nil {
			infos[i] = Info{t.Type(), t.Shape(), t}
		}
	}
	return infos
}

// distinctAxes resolves axes that may count from the end.
func distinctAxes(attr string, list []int, rank int) ([]int, error) {
	axes := make([]int, 0, len(list))
	for _, axis := range list {
		if axis < -rank || axis >= rank {
			return nil, attrErrorf(attr, "holds %d, but the tensor has %d dimensions", axis, rank)
		}
		if axis = (axis + rank) % rank; slices.Contains(axes, axis) {
			return nil, attrErrorf(attr, "names axis %d twice", axis)
		}
		axes = append(axes, axis)
	}
	return axes, nil
}

// singleValue checks that the optional input i, which stands for an attribute, holds one value.
func singleValue(attr string, set bool, in []Info, i int) error {
	switch {
	case given(in, i) && set:
		return attrErrorf(attr, "is set, and also given as input %d", i+1)
	case given(in, i) && in[i].Shape.Len() != 1:
		return fmt.Errorf("input %d (%s) has shape %v, want one value", i+1, attr, in[i].Shape)
	}
	return nil
}

// copyStrided fills y with the elements of x that strides reach, in the row-major order of shape.
func copyStrided(y, x *tensor.Tensor, shape tensor.Shape, start int, strides []int) {
	for i, at := range stridedIndices(shape, start, strides) {
		copyElement(y, i, x, at)
	}
}

// permuted returns the entries of list in the given order.
func permuted(list, order []int) []int {
	result := make([]int, len(order))
	for i, from := range order {
		result[i] = list[from]
	}
	return result
}
