package trace

import (
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Gap is how far a tensor is from its reference.
type Gap struct {
	// Relative is the length of the difference over the length of the reference, among finite elements.
	// For integers it is the share of elements that differ.
	Relative  float64
	NonFinite int  // Elements that are NaN or infinite on one side, and not the same on the other.
	Misshapen bool // The two hold different numbers of elements.
}

func gap(got, want *tensor.Tensor) (g Gap) {
	if got.Len() != want.Len() {
		return Gap{Misshapen: true}
	}
	if !got.Type().IsFloat() && !want.Type().IsFloat() {
		for i := range want.Len() {
			if got.Int(i) != want.Int(i) {
				g.Relative++
			}
		}
		g.Relative /= float64(max(want.Len(), 1))
		return g
	}
	var errors, squares float64
	wants := floats(want)
	for i, x := range floats(got) {
		switch a, b := float64(x), float64(wants[i]); {
		case finite(a) && finite(b):
			errors += (a - b) * (a - b)
			squares += b * b
		case a != b && (!math.IsNaN(a) || !math.IsNaN(b)):
			g.NonFinite++
		}
	}
	if squares > 0 {
		g.Relative = math.Sqrt(errors / squares)
	} else if errors > 0 {
		g.Relative = 1
	}
	return g
}

func (g Gap) comparable() bool { return g.NonFinite == 0 && !g.Misshapen }

func (g Gap) exceeds(limit float64) bool { return !g.comparable() || g.Relative > limit }

// String formats g for a table.
func (g Gap) String() string {
	switch {
	case g.Misshapen:
		return "shape"
	case g.NonFinite > 0:
		return "inf/NaN"
	case g.Relative == 0:
		return "0"
	}
	return fmt.Sprintf("%.1e", g.Relative)
}

func floats(t *tensor.Tensor) []float32 { return tensor.Data[float32](t.Convert(tensor.F32)) }

func finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }
