package op

import (
	"fmt"
	"iter"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// broadcast returns the shape that the inputs stretch to under NumPy's rule.
func broadcast(in []Info) (tensor.Shape, error) {
	var shape tensor.Shape
	for _, x := range in {
		long, short := slices.Clone(x.Shape), shape
		if len(long) < len(short) {
			long, short = slices.Clone(shape), x.Shape
		}
		for i, size := range short {
			switch at := &long[len(long)-len(short)+i]; {
			case *at == 1:
				*at = size
			case size != 1 && size != *at:
				return nil, fmt.Errorf("inputs have shapes %v and %v, want equal sizes or 1 on each axis", shape, x.Shape)
			}
		}
		shape = long
	}
	return shape, nil
}

// broadcastIndices pairs each element of a tensor of shape to with the one that it repeats from shape from.
func broadcastIndices(from, to tensor.Shape) iter.Seq2[int, int] {
	strides := make([]int, len(to))
	for i, stride := range from.Strides() {
		if from[i] != 1 {
			strides[len(to)-len(from)+i] = stride
		}
	}
	return stridedIndices(to, 0, strides)
}

// stridedIndices pairs each row-major position in shape with start plus its coordinates times strides.
func stridedIndices(shape tensor.Shape, start int, strides []int) iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		at, index := start, make([]int, len(shape))
		for i := range shape.Len() {
			if !yield(i, at) {
				return
			}
			for axis := len(shape) - 1; axis >= 0; axis-- {
				at += strides[axis]
				if index[axis]++; index[axis] < shape[axis] {
					break
				}
				at -= strides[axis] * shape[axis]
				index[axis] = 0
			}
		}
	}
}

// copyElement sets y[i] to x[at], bit for bit. Both have one type.
func copyElement(y *tensor.Tensor, i int, x *tensor.Tensor, at int) {
	size := x.Type().Size()
	copy(y.Bytes()[i*size:][:size], x.Bytes()[at*size:])
}
