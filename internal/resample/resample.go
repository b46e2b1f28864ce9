// Package resample resolves the geometry of resizing: which inputs each output reads, and with what weights.
package resample

import (
	"cmp"
	"math"
)

// Method holds the attributes of op.Resize that say how values are sampled. Zero values take PyTorch's defaults.
type Method struct {
	Mode, Coordinates, Round string
	CubicA                   *float64
	Antialias                bool
	ExcludeOutside           *bool
}

// Explicit returns m with every default filled in.
func (m Method) Explicit() Method {
	m.Mode, m.Round = cmp.Or(m.Mode, "nearest"), cmp.Or(m.Round, "floor")
	coordinates, a := "halfPixel", -0.75
	if m.Mode == "nearest" {
		coordinates = "asymmetric"
	}
	if m.Antialias {
		a = -0.5
	}
	m.Coordinates, m.CubicA, m.ExcludeOutside = cmp.Or(m.Coordinates, coordinates), cmp.Or(m.CubicA, &a), cmp.Or(m.ExcludeOutside, new(m.Antialias))
	return m
}

// Axis is the resizing of one axis.
type Axis struct {
	Index      int // Among the tensor's axes.
	In, Out    int
	Scale      float64 // Out is In times this, rounded.
	Start, End float64 // The part of the input that is cropped; 0 and 1 for all of it.
}

// Unchanged reports whether the axis stays as it is.
func (a Axis) Unchanged() bool { return a.In == a.Out && a.Scale == 1 && a.Start == 0 && a.End == 1 }

// Outside is the source of every tap of an output that a crop places outside the input.
const Outside = -1

// Taps says how each output along an axis is made: it is the weighted sum of Count inputs.
type Taps struct {
	Count   int
	Sources []int32
	Weights []float64
}

// Taps samples an axis.
func (m Method) Taps(a Axis) Taps {
	m = m.Explicit()
	squeeze, reach := 1.0, 1.0
	if m.Antialias {
		squeeze = min(a.Scale, 1)
	}
	if m.Mode == "cubic" {
		reach = 2
	}
	half := int(math.Ceil(reach / squeeze))
	t := Taps{Count: 2 * half}
	if m.Mode == "nearest" {
		t.Count = 1
	}
	t.Sources, t.Weights = make([]int32, a.Out*t.Count), make([]float64, a.Out*t.Count)
	for o := range a.Out {
		sources, weights := t.Sources[o*t.Count:][:t.Count], t.Weights[o*t.Count:][:t.Count]
		x := snap(m.locate(a, float64(o)))
		switch {
		case m.Coordinates == "crop" && !(x >= 0 && x <= float64(a.In-1)):
			for k := range sources {
				sources[k] = Outside
			}
		case m.Mode == "nearest":
			sources[0], weights[0] = a.clamp(m.round(x)), 1
		default:
			m.spread(a, x, squeeze, sources, weights)
		}
	}
	return t
}

// spread centres the filter, widened by 1/squeeze, on position x.
func (m Method) spread(a Axis, x, squeeze float64, sources []int32, weights []float64) {
	sum := 0.0
	for k := range sources {
		at := math.Floor(x) + float64(k+1-len(sources)/2)
		if sources[k] = a.clamp(at); float64(sources[k]) == at || !*m.ExcludeOutside {
			weights[k] = m.filter(math.Abs(at-x) * squeeze)
		}
		sum += weights[k]
	}
	for k := range weights {
		if sum != 0 {
			weights[k] /= sum
		}
	}
}

func (a Axis) clamp(x float64) int32 { return int32(min(max(x, 0), float64(a.In-1))) }

// snap undoes the rounding error in a position that is meant to be whole or half, as 33/1.1 is.
func snap(x float64) float64 {
	if near := math.Round(2*x) / 2; math.Abs(x-near) < 1e-9 {
		return near
	}
	return x
}

// locate returns the position in the input of output o.
func (m Method) locate(a Axis, o float64) float64 {
	in, out := float64(a.In), float64(a.Out)
	switch m.Coordinates {
	case "asymmetric":
		return o / a.Scale
	case "alignCorners":
		return o * (in - 1) / max(out-1, 1)
	case "tfHalfPixel":
		return (o + 0.5) / a.Scale
	case "halfPixelSymmetric":
		return (in-out/a.Scale)/2 + (o+0.5)/a.Scale - 0.5
	case "pytorchHalfPixel":
		if a.Out == 1 {
			return 0
		}
	case "crop":
		if a.Out == 1 {
			return (a.Start + a.End) / 2 * (in - 1)
		}
		return (a.Start + o*(a.End-a.Start)/(out-1)) * (in - 1)
	}
	return (o+0.5)/a.Scale - 0.5
}

func (m Method) round(x float64) float64 {
	switch m.Round {
	case "ceil":
		return math.Ceil(x)
	case "halfDown":
		return math.Ceil(x - 0.5)
	case "halfUp":
		return math.Floor(x + 0.5)
	}
	return math.Floor(x)
}

// filter is the weight of an input at the given distance.
func (m Method) filter(d float64) float64 {
	switch a := *m.CubicA; {
	case m.Mode == "linear":
		return max(1-d, 0)
	case d <= 1:
		return ((a+2)*d-(a+3))*d*d + 1
	case d < 2:
		return (((d-5)*d+8)*d - 4) * a
	}
	return 0
}
