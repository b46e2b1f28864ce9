package tensorfile

import (
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// matches reports whether shape is an instance of dims, with each name standing for one size.
func matches(shape tensor.Shape, dims tensor.Dims) bool {
	if len(shape) != len(dims) {
		return false
	}
	for i, dim := range dims {
		if dim.Fixed() && dim.Size != shape[i] || dim != tensor.Unknown && shape[i] != shape[slices.Index(dims, dim)] {
			return false
		}
	}
	return true
}

// fitShape returns the instance of dims that an array of the given shape fills.
// Only axes of size 1 may come or go, since any other change could scramble the values.
func fitShape(shape tensor.Shape, dims tensor.Dims) (tensor.Shape, error) {
	if dims == nil || matches(shape, dims) {
		return shape, nil
	}
	// Line the sizes up from the last axis, so that what is missing is the batch.
	for _, skipOnes := range []bool{false, true} {
		rest, fitted := shape, make(tensor.Shape, len(dims))
		if skipOnes {
			rest = squeeze(shape)
		}
		for i, dim := range slices.Backward(dims) {
			if fitted[i] = 1; len(rest) > 0 && (!skipOnes || dim != tensor.Dim{Size: 1}) {
				fitted[i], rest = rest[len(rest)-1], rest[:len(rest)-1]
			}
		}
		if len(squeeze(rest)) == 0 && matches(fitted, dims) {
			return fitted, nil
		}
	}
	hint := ""
	if fitted, err := fitCount(shape.Len(), dims); err == nil {
		hint = "; reshape it"
		if slices.Equal(slices.Sorted(slices.Values(squeeze(shape))), slices.Sorted(slices.Values(squeeze(fitted)))) {
			hint = "; its axes are in another order, so transpose it"
		} else if _, fixed := dims.Shape(); !fixed {
			hint = ""
		}
	}
	return nil, fmt.Errorf("file has shape %v, want %v%s", shape, dims, hint)
}

// fitCount returns the only instance of dims that has count elements.
func fitCount(count int, dims tensor.Dims) (tensor.Shape, error) {
	if dims == nil {
		return tensor.Shape{count}, nil
	}
	shape, _ := dims.Shape()
	var varying []int
	for i, dim := range dims {
		if !dim.Fixed() {
			shape[i], varying = 1, append(varying, i)
		}
	}
	unit := shape.Len()
	switch {
	case count == unit:
		return shape, nil
	case len(varying) == 0 || unit == 0:
		return nil, fmt.Errorf("file has %d values, want %d (%v)", count, unit, dims)
	case count == 0 || count%unit != 0:
		return nil, fmt.Errorf("file has %d values, want a multiple of %d (%v)", count, unit, dims)
	case len(varying) > 1:
		return nil, fmt.Errorf("file has %d values and no shape, so the sizes of %v are ambiguous; save it as .npy", count, dims)
	}
	shape[varying[0]] = count / unit
	return shape, nil
}

func squeeze(shape tensor.Shape) tensor.Shape {
	return slices.DeleteFunc(slices.Clone(shape), func(n int) bool { return n == 1 })
}
