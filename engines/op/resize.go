package op

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/resample"
)

func init() { Register("resize", Resize{}) }

// Floats is an attribute with one number for each axis, or a single number for all of them.
type Floats []float64

// UnmarshalJSON reads a list of numbers, or one number.
func (s *Floats) UnmarshalJSON(data []byte) error {
	if len(data) > 0 && data[0] != '[' && data[0] != 'n' {
		*s = Floats{0}
		return json.Unmarshal(data, &(*s)[0])
	}
	return json.Unmarshal(data, (*[]float64)(s))
}

// Resize samples a tensor at another size, as PyTorch's interpolate does.
// Its inputs are the tensor and, in place of the attributes, an optional scale, size and region.
type Resize struct {
	Size  tensor.Dims `json:"size,omitempty"`  // The output's size on each of Axes.
	Scale Floats      `json:"scale,omitempty"` // In place of Size. The output's size is rounded down.
	Axes  Ints        `json:"axes,omitempty"`  // Default: the spatial axes, or all if there is a number for each.
	Fit   string      `json:"fit,omitempty"`   // "inside" or "cover" Size, keeping the aspect ratio.
	Mode  string      `json:"mode,omitempty"`  // "nearest" (the default), "linear" or "cubic".
	// Coordinates is "asymmetric" (the default for nearest), "halfPixel" (otherwise), "alignCorners",
	// "pytorchHalfPixel", "halfPixelSymmetric", "tfHalfPixel" or "crop".
	Coordinates    string   `json:"coordinates,omitempty"`
	Round          string   `json:"round,omitempty"`          // For nearest: "floor" (the default), "ceil", "halfDown" or "halfUp".
	CubicA         *float64 `json:"cubicA,omitempty"`         // Default -0.75, or -0.5 with Antialias.
	Antialias      bool     `json:"antialias,omitempty"`      // Widen the filter when shrinking.
	ExcludeOutside *bool    `json:"excludeOutside,omitempty"` // Drop taps past the edge. Default: as Antialias.
	Region         Floats   `json:"region,omitempty"`         // For crop: every start, then every end, from 0 to 1.
	Outside        float64  `json:"outside,omitempty"`        // For crop: the value outside the input.
}

func (r Resize) resolve(in []*tensor.Tensor, shape tensor.Shape) ([]resample.Axis, error) {
	t := resample.Target{Size: r.Size, Scale: r.Scale, Region: r.Region, Axes: r.Axes, Fit: r.Fit}
	axes, err := t.With(optional(in, 1), optional(in, 2), optional(in, 3)).Resolve(shape)
	return axes, windowError(err)
}

// checkChoice checks an attribute that is empty or one of a few words.
func checkChoice(attr, value string, words ...string) error {
	if value == "" || slices.Contains(words, value) {
		return nil
	}
	return attrErrorf(attr, "is %q, want one of %q", value, words)
}

func (r Resize) check(in []Info) error {
	nearest, crop := r.Mode == "" || r.Mode == "nearest", r.Coordinates == "crop"
	for _, err := range []error{
		arity(in, 1, 4),
		checkChoice("fit", r.Fit, "inside", "cover"),
		checkChoice("mode", r.Mode, "nearest", "linear", "cubic"),
		checkChoice("round", r.Round, "floor", "ceil", "halfDown", "halfUp"),
		checkChoice("coordinates", r.Coordinates, "asymmetric", "halfPixel", "alignCorners", "pytorchHalfPixel", "halfPixelSymmetric", "tfHalfPixel", "crop"),
	} {
		if err != nil {
			return err
		}
	}
	for _, c := range []struct {
		wrong         bool
		attr, problem string
	}{
		{r.Round != "" && !nearest, "round", `is only for mode "nearest"`},
		{r.CubicA != nil && r.Mode != "cubic", "cubicA", `is only for mode "cubic"`},
		{r.Antialias && nearest, "antialias", `needs mode "linear" or "cubic"`},
		{r.ExcludeOutside != nil && nearest, "excludeOutside", `needs mode "linear" or "cubic"`},
		{(len(r.Region) > 0 || given(in, 3)) && !crop, "region", `needs coordinates "crop"`},
		{r.Outside != 0 && !crop, "outside", `needs coordinates "crop"`},
		{len(r.Scale) > 0 && given(in, 1), "scale", "is also given as an input"},
		{len(r.Size) > 0 && given(in, 2), "size", "is also given as an input"},
		{len(r.Region) > 0 && given(in, 3), "region", "is also given as an input"},
		{in[0].Type == tensor.Bool && !nearest, "mode", `must be "nearest" for a tensor of bool`},
	} {
		if c.wrong {
			return &AttrError{c.attr, c.problem}
		}
	}
	if given(in, 2) && !in[2].Type.IsInt() {
		return fmt.Errorf("the size input has type %v, want an integer type", in[2].Type)
	}
	return nil
}

// Infer implements [Operator].
func (r Resize) Infer(in []Info) ([]Info, error) {
	if err := r.check(in); err != nil {
		return nil, err
	}
	values := make([]*tensor.Tensor, len(in))
	for i := 1; i < len(in); i++ {
		if values[i] = in[i].Value; given(in, i) && values[i] == nil && i != 3 { // The region leaves the shape alone.
			return nil, ErrNeedsValue
		}
	}
	axes, err := r.resolve(values, in[0].Shape)
	if err != nil {
		return nil, err
	}
	shape := slices.Clone(in[0].Shape)
	for _, a := range axes {
		shape[a.Index] = a.Out
	}
	return one(in[0].Type, shape), nil
}

// Eval implements [Operator].
func (r Resize) Eval(out, in []*tensor.Tensor) error {
	x, y := in[0], out[0]
	axes, err := r.resolve(in, x.Shape())
	if err != nil || y.Len() == 0 {
		return err
	}
	method := resample.Method{Mode: r.Mode, Coordinates: r.Coordinates, Round: r.Round, CubicA: r.CubicA, Antialias: r.Antialias, ExcludeOutside: r.ExcludeOutside}
	nearest := method.Explicit().Mode == "nearest"
	// Nearest resamples the positions of the elements, so that it can copy them bit for bit.
	values, shape := make([]float64, x.Len()), slices.Clone(x.Shape())
	for i := range values {
		if values[i] = float64(i); !nearest {
			values[i] = x.Float(i)
		}
	}
	outside := make([]bool, y.Len())
	for _, a := range axes {
		taps := method.Taps(a)
		values = resampleAxis(values, shape[a.Index+1:].Len(), a, taps)
		shape[a.Index] = a.Out
		inner := y.Shape()[a.Index+1:].Len()
		for i := range outside {
			outside[i] = outside[i] || taps.Sources[i/inner%a.Out*taps.Count] == resample.Outside
		}
	}
	for i, v := range values {
		switch {
		case outside[i]:
			y.SetFloat(i, r.Outside)
		case nearest:
			copyElement(y, i, x, int(v))
		default:
			y.SetFloat(i, representable(v, y.Type()))
		}
	}
	return nil
}

// resampleAxis resizes one axis, each of whose entries is a run of inner values.
func resampleAxis(x []float64, inner int, a resample.Axis, taps resample.Taps) []float64 {
	y := make([]float64, len(x)/a.In*a.Out)
	for i := range y {
		outer, o := i/inner/a.Out, i/inner%a.Out
		for k := o * taps.Count; k < (o+1)*taps.Count; k++ {
			if taps.Weights[k] != 0 {
				y[i] += taps.Weights[k] * x[(outer*a.In+int(taps.Sources[k]))*inner+i%inner]
			}
		}
	}
	return y
}

// representable rounds v and keeps it in range, if the type is an integer: a cubic filter overshoots.
func representable(v float64, dtype tensor.DType) float64 {
	if dtype.IsFloat() {
		return v
	}
	end := math.Ldexp(1, 8*dtype.Size()-1)
	low := -end
	if dtype == tensor.U8 {
		low, end = 0, 256
	}
	return min(max(math.RoundToEven(v), low), math.Floor(math.Nextafter(end, 0)))
}
