// Package rank finds the largest values in the rows of a tensor.
package rank

import (
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Width returns the length of a row of scores: the last size that is not 1, so that 1x1000x1x1 is one row.
func Width(shape tensor.Shape) int {
	for _, size := range slices.Backward(shape) {
		if size != 1 {
			return size
		}
	}
	return 1
}

// Top returns the places, within the given row of width elements, of the k largest values, largest first.
// Of equal values the earlier comes first. NaN is never among them.
func Top(t *tensor.Tensor, row, width, k int) []int {
	top, start := make([]int, 0, k+1), row*width
	for i := range width {
		v := t.Float(start + i)
		if math.IsNaN(v) {
			continue
		}
		at := len(top)
		for at > 0 && t.Float(start+top[at-1]) < v {
			at--
		}
		top = slices.Insert(top, at, i)
		top = top[:min(len(top), k)]
	}
	return top
}
