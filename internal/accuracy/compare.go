// Package accuracy judges an engine's outputs against references.
package accuracy

import (
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/rank"
)

// Tolerance bounds the error of each element, which passes if it is within any one of the three.
// Only Atol applies to integers and booleans: an index that is nearly right is wrong.
type Tolerance struct {
	Atol      float64 // Absolute.
	Rtol      float64 // Relative to the element's reference value.
	OfLargest float64 // Relative to the largest finite magnitude in the reference.
}

// Comparison says how far a tensor is from its reference.
type Comparison struct {
	Shape     tensor.Shape
	Tolerance Tolerance
	Exact     bool // Both hold integers or booleans.

	Failed         int     // Elements outside the tolerance, NonFinite included.
	NonFinite      int     // Elements that are NaN on either side, or infinite on one side or with opposite signs.
	FirstNonFinite Element // Set if NonFinite is not 0.

	// The rest leave out the elements that are not finite.
	Largest  float64 // The largest magnitude in the reference.
	WorstAbs Element
	WorstRel Element // Its Error is infinite if the reference is 0 there.
	Cosine   float64 // NaN if just one side is all zeros.
	Top      Agreement
}

// Element is one place in a comparison.
type Element struct {
	Offset           int // In row-major order.
	Got, Want, Error float64
}

// Agreement says how alike the rankings are along the last axis that is longer than 1.
type Agreement struct {
	Rows   int // 0 if there is nothing to rank.
	First  int // Rows whose largest value is in the same place.
	K      int
	Shared int // Places among the K largest on both sides, summed over the rows.
}

const topK = 5

// OK reports whether every element is within the tolerance.
func (c *Comparison) OK() bool { return c.Failed == 0 }

// Compare compares got with want. Their shapes may differ only by axes of size 1, or by one being a flat list.
func Compare(got, want *tensor.Tensor, tolerance Tolerance) (*Comparison, error) {
	shape, err := commonShape(got.Shape(), want.Shape())
	if err != nil {
		return nil, err
	}
	c := &Comparison{Shape: shape, Tolerance: tolerance, Exact: !got.Type().IsFloat() && !want.Type().IsFloat()}
	if c.Exact {
		c.Tolerance = Tolerance{Atol: tolerance.Atol}
	}
	for i := range want.Len() {
		if w := want.Float(i); finite(w) {
			c.Largest = max(c.Largest, math.Abs(w))
		}
	}
	var dot, gotSquares, wantSquares float64
	for i := range want.Len() {
		e := Element{Offset: i, Got: got.Float(i), Want: want.Float(i)}
		if !finite(e.Got) || !finite(e.Want) {
			c.addNonFinite(e)
			continue
		}
		if e.Error = math.Abs(e.Got - e.Want); c.Exact {
			e.Error = distance(got.Int(i), want.Int(i))
		}
		c.add(e)
		dot += e.Got * e.Want
		gotSquares += e.Got * e.Got
		wantSquares += e.Want * e.Want
	}
	if c.Cosine = 1; gotSquares > 0 || wantSquares > 0 {
		c.Cosine = dot / (math.Sqrt(gotSquares) * math.Sqrt(wantSquares))
	}
	c.Top = agreement(got, want, rank.Width(shape))
	return c, nil
}

func (c *Comparison) addNonFinite(e Element) {
	if e.Got == e.Want { // The same infinity, as in a mask. NaN equals nothing.
		return
	}
	if c.NonFinite == 0 {
		c.FirstNonFinite = e
	}
	c.NonFinite++
	c.Failed++
}

func (c *Comparison) add(e Element) {
	if e.Error == 0 {
		return
	}
	if t := c.Tolerance; !(e.Error <= max(t.Atol, t.Rtol*math.Abs(e.Want), t.OfLargest*c.Largest)) {
		c.Failed++
	}
	if e.Error > c.WorstAbs.Error {
		c.WorstAbs = e
	}
	if e.Error /= math.Abs(e.Want); e.Error > c.WorstRel.Error {
		c.WorstRel = e
	}
}

// Passing returns bounds of two digits, each of which alone would let every finite element pass.
// One that cannot, because it is relative to 0 or does not apply, is infinite.
func (c *Comparison) Passing() Tolerance {
	if c.WorstAbs.Error == 0 {
		return Tolerance{}
	}
	if c.Exact {
		return Tolerance{c.WorstAbs.Error, math.Inf(1), math.Inf(1)}
	}
	return Tolerance{roundUp(c.WorstAbs.Error), roundUp(c.WorstRel.Error), roundUp(c.WorstAbs.Error / c.Largest)}
}

func commonShape(got, want tensor.Shape) (tensor.Shape, error) {
	if got.Len() != want.Len() {
		return nil, fmt.Errorf("got %d values (%v), but the reference has %d (%v)", got.Len(), got, want.Len(), want)
	}
	squeeze := func(s tensor.Shape) tensor.Shape {
		return slices.DeleteFunc(slices.Clone(s), func(size int) bool { return size == 1 })
	}
	switch {
	case len(got) == 1 && len(want) > 1:
		return want, nil
	case len(want) == 1 || squeeze(got).Equal(squeeze(want)):
		return got, nil
	}
	return nil, fmt.Errorf("got shape %v, but the reference has shape %v", got, want)
}

func agreement(got, want *tensor.Tensor, width int) Agreement {
	if width < 2 {
		return Agreement{}
	}
	a := Agreement{Rows: want.Len() / width, K: min(topK, width)}
	for row := range a.Rows {
		g, w := rank.Top(got, row, width, a.K), rank.Top(want, row, width, a.K)
		if len(g) > 0 && len(w) > 0 && g[0] == w[0] {
			a.First++
		}
		for _, i := range g {
			if slices.Contains(w, i) {
				a.Shared++
			}
		}
	}
	return a
}

func finite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }

// distance subtracts before it rounds, as neighbouring large integers are equal in float64.
func distance(a, b int64) float64 { return float64(uint64(max(a, b)) - uint64(min(a, b))) }

// roundUp returns a number of two digits that is above v by more than the rounding of a product.
func roundUp(v float64) float64 {
	if math.IsInf(v, 0) {
		return v
	}
	unit := math.Pow(10, math.Floor(math.Log10(v))-1)
	return math.Ceil(v*(1+1e-12)/unit) * unit
}
