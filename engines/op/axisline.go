package op

import (
	"cmp"
	"iter"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// axisLine is the elements of a tensor that differ only in their position along one axis.
type axisLine struct {
	outer, inner int // Its position among the axes before that one, and among those after it.
	size, step   int
}

// at returns the row-major position of the line's element i.
func (l axisLine) at(i int) int { return (l.outer*l.size+i)*l.step + l.inner }

// resized returns the same line in a tensor whose axis has another size.
func (l axisLine) resized(size int) axisLine {
	l.size = size
	return l
}

// linesAlong yields every line along an axis, which may count from the end. An empty tensor has none.
func linesAlong(shape tensor.Shape, axis int) iter.Seq[axisLine] {
	axis = (axis + len(shape)) % len(shape)
	return func(yield func(axisLine) bool) {
		step := shape[axis+1:].Len()
		for i := range shape.Len() / max(shape[axis], 1) {
			if !yield(axisLine{i / step, i % step, shape[axis], step}) {
				return
			}
		}
	}
}

// compareElements orders two elements of x, with NaN above every number.
func compareElements(x *tensor.Tensor, i, j int) int {
	if !x.Type().IsFloat() {
		return cmp.Compare(x.Int(i), x.Int(j))
	}
	a, b := x.Float(i), x.Float(j)
	if math.IsNaN(a) || math.IsNaN(b) {
		return cmp.Compare(b, a)
	}
	return cmp.Compare(a, b)
}
