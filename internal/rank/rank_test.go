package rank

import (
	"math"
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func TestTop(t *testing.T) {
	nan := float32(math.NaN())
	x := tensor.From([]float32{1, 7, 3, 7, nan, -2, nan, -1}, 2, 4, 1)
	for row, want := range [][]int{{1, 3, 2}, {3, 1}} {
		if got := Top(x, row, Width(x.Shape()), 3); !slices.Equal(got, want) {
			t.Errorf("row %d: got %v, want %v", row, got, want)
		}
	}
}
