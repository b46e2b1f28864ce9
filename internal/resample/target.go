package resample

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/window"
)

// Target holds the attributes of op.Resize that say what the output covers.
type Target struct {
	Size          tensor.Dims
	Scale, Region []float64
	Axes          []int
	Fit           string
}

func errorf(attr, format string, args ...any) error {
	return &window.Error{Attr: attr, Problem: fmt.Sprintf(format, args...)}
}

// With returns t with the values of the optional inputs, any of which may be nil.
func (t Target) With(scale, size, region *tensor.Tensor) Target {
	if scale != nil {
		t.Scale = Decimals(scale)
	}
	if region != nil {
		t.Region = Decimals(region)
	}
	if size != nil {
		t.Size = make(tensor.Dims, size.Len())
		for i := range t.Size {
			t.Size[i].Size = int(size.Int(i))
		}
	}
	return t
}

// Decimals returns the shortest decimals that round to a tensor's floats, so that 10 times 0.7 is 7 and not just below.
func Decimals(t *tensor.Tensor) []float64 {
	values := make([]float64, t.Len())
	for i := range values {
		values[i], _ = strconv.ParseFloat(strconv.FormatFloat(t.Float(i), 'g', -1, 32), 64) // It parses all that it formats.
	}
	return values
}

// Which returns the axes that count sizes or scales are for.
func (t Target) Which(attr string, count, rank int) ([]int, error) {
	var axes []int
	for _, axis := range t.Axes {
		if axis < -rank || axis >= rank {
			return nil, errorf("axes", "has %d, but the tensor has %d dimensions", axis, rank)
		}
		if axis = (axis + rank) % rank; slices.Contains(axes, axis) {
			return nil, errorf("axes", "names axis %d twice", axis)
		}
		axes = append(axes, axis)
	}
	for axis := range rank {
		if len(t.Axes) == 0 && (axis >= 2 || count == rank) {
			axes = append(axes, axis)
		}
	}
	if len(axes) == 0 {
		return nil, errorf("axes", "is required, because a tensor of %d dimensions has no spatial ones", rank)
	}
	if count != 1 && count != len(axes) {
		return nil, errorf(attr, "has %d numbers for %d axes, want one for each or one for all", count, len(axes))
	}
	return axes, nil
}

// Resolve returns the axes of a tensor of the given shape that change.
func (t Target) Resolve(shape tensor.Shape) ([]Axis, error) {
	attr, count := "size", len(t.Size)
	switch {
	case count > 0 && len(t.Scale) > 0:
		return nil, errorf("size", "cannot be given together with scale")
	case count == 0 && len(t.Scale) == 0:
		return nil, errorf("size", "or scale is required")
	case count == 0 && t.Fit != "":
		return nil, errorf("fit", "needs size, not scale")
	case count == 0:
		attr, count = "scale", len(t.Scale)
	}
	which, err := t.Which(attr, count, len(shape))
	if err != nil {
		return nil, err
	}
	if len(t.Region) > 0 && len(t.Region) != 2*len(which) {
		return nil, errorf("region", "has %d numbers, want %d: every start, then every end", len(t.Region), 2*len(which))
	}
	axes := make([]Axis, len(which))
	for i, index := range which {
		a := Axis{Index: index, In: shape[index], End: 1}
		if len(t.Region) > 0 {
			a.Start, a.End = t.Region[i], t.Region[len(which)+i]
		}
		if axes[i], err = t.stretch(a, i%count); err != nil {
			return nil, err
		}
	}
	if t.Fit != "" {
		if err := t.keepAspect(axes); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(axes, Axis.Unchanged), nil
}

// stretch applies size or scale number i.
func (t Target) stretch(a Axis, i int) (Axis, error) {
	if len(t.Size) == 0 {
		a.Scale = t.Scale[i]
		out := math.Floor(snap(float64(a.In) * a.Scale))
		if !(a.Scale > 0 && out <= math.MaxInt32) {
			return a, errorf("scale", "is %v, want a positive number that keeps the size below 2^31", a.Scale)
		}
		a.Out = int(out)
		return a, nil
	}
	switch a.Out, a.Scale = t.Size[i].Size, 1; {
	case a.Out < 0 || a.Out > math.MaxInt32:
		return a, errorf("size", "is %d, want 0 to %d", a.Out, math.MaxInt32)
	case a.In == 0 && a.Out > 0:
		return a, errorf("size", "is %d, but axis %d of the input is empty", a.Out, a.Index)
	case a.In > 0:
		a.Scale = float64(a.Out) / float64(a.In)
	}
	return a, nil
}

func (t Target) keepAspect(axes []Axis) error {
	scale := axes[0].Scale
	for _, a := range axes {
		if t.Fit == "inside" {
			scale = min(scale, a.Scale)
		} else {
			scale = max(scale, a.Scale)
		}
	}
	for i, a := range axes {
		out := math.Round(snap(scale * float64(a.In)))
		if out > math.MaxInt32 {
			return errorf("size", "stretches axis %d to %v, want at most %d", a.Index, out, math.MaxInt32)
		}
		axes[i].Scale, axes[i].Out = scale, int(out)
	}
	return nil
}
