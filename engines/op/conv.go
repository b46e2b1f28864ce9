package op

import (
	"errors"
	"fmt"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/window"
)

func init() { Register("conv", Conv{}) }

// Conv is convolution over the one to three axes that follow the batch and the channels.
// Its inputs are the tensor, weight (filters x channels/groups x kernel) and an optional bias.
type Conv struct {
	Filters  int    `json:"filters,omitempty"`  // Output channels.
	Kernel   Ints   `json:"kernel,omitempty"`   // Size of the window.
	Stride   Ints   `json:"stride,omitempty"`   // Default 1.
	Pad      Ints   `json:"pad,omitempty"`      // Zeros on both sides; or every leading pad, then every trailing one.
	PadMode  string `json:"padMode,omitempty"`  // "same" or "sameLower", in place of Pad.
	Dilation Ints   `json:"dilation,omitempty"` // Default 1.
	Groups   int    `json:"groups,omitempty"`   // Default 1.
	Bias     *bool  `json:"bias,omitempty"`     // By default, used when the weights hold one.
}

func (c Conv) window(x tensor.Shape) (window.Window, error) {
	return slide(window.Spec{Kernel: c.Kernel, Stride: c.Stride, Pad: c.Pad, PadMode: c.PadMode, Dilation: c.Dilation}, x)
}

// slide places a window on the spatial axes of x.
func slide(spec window.Spec, x tensor.Shape) (window.Window, error) {
	if err := spatial(x); err != nil {
		return nil, err
	}
	w, err := spec.Resolve(x[2:])
	return w, windowError(err)
}

func spatial(x tensor.Shape) error {
	if len(x) < 3 || len(x) > 5 {
		return fmt.Errorf("input has shape %v, want batch x channels and 1 to 3 spatial dimensions", x)
	}
	return nil
}

func windowError(err error) error {
	if e, ok := errors.AsType[*window.Error](err); ok {
		return &AttrError{e.Attr, e.Problem}
	}
	return err
}

// Weights implements [Weighted].
func (c Conv) Weights(in []Info) ([]Weight, error) {
	if err := arity(in, 1, 3); err != nil {
		return nil, err
	}
	w, err := c.window(in[0].Shape)
	if err != nil {
		return nil, err
	}
	channels, groups := in[0].Shape[1], max(c.Groups, 1)
	switch {
	case c.Filters < 1:
		return nil, attrErrorf("filters", "is %d, want at least 1", c.Filters)
	case c.Groups < 0 || channels%groups != 0 || c.Filters%groups != 0:
		return nil, attrErrorf("groups", "is %d, which must divide both the %d input channels and the %d filters", c.Groups, channels, c.Filters)
	}
	return []Weight{
		{
			Name: "weight", Input: 1, Shape: append(tensor.Shape{c.Filters, channels / groups}, w.Kernel()...),
			Axes: []string{"filters", "channels"}, SizedBy: "filters", Setting: c.Filters,
		},
		{
			Name: "bias", Input: 2, Shape: tensor.Shape{c.Filters}, Need: needOf(c.Bias),
			Axes: []string{"filters"}, SizedBy: "filters", Setting: c.Filters,
		},
	}, nil
}

// Infer implements [Operator].
func (c Conv) Infer(in []Info) ([]Info, error) {
	if err := checkWeighted(c, in); err != nil {
		return nil, err
	}
	w, err := c.window(in[0].Shape)
	if err != nil {
		return nil, err
	}
	return one(in[0].Type, append(tensor.Shape{in[0].Shape[0], c.Filters}, w.Out()...)), nil
}

// checkWeighted checks that an operator's inputs have one float type, and that its weights fit.
func checkWeighted(o Weighted, in []Info) error {
	weights, err := o.Weights(in)
	if err != nil {
		return err
	}
	if err := floats(in); err != nil {
		return err
	}
	return fits(in, weights)
}

// Eval implements [Operator].
func (c Conv) Eval(out, in []*tensor.Tensor) error {
	shape := in[0].Shape()
	w, err := c.window(shape)
	if err != nil {
		return err
	}
	x, weight, bias := f32s(in[0]), f32s(in[1]), optional(in, 2)
	sources := make([][]int, w.Kernel().Len())
	for tap := range sources {
		sources[tap] = w.Sources(tap)
	}
	groups, plane := max(c.Groups, 1), w.In().Len()
	channels, sums := shape[1]/groups, make([]float64, w.Out().Len())
	for i := range shape[0] * c.Filters {
		n, f := i/c.Filters, i%c.Filters
		clear(sums)
		for ch := range channels {
			image := x[(n*shape[1]+f/(c.Filters/groups)*channels+ch)*plane:][:plane]
			for tap, from := range sources {
				factor := float64(weight[(f*channels+ch)*len(sources)+tap])
				for p, at := range from {
					if at >= 0 {
						sums[p] += factor * float64(image[at])
					}
				}
			}
		}
		for p, sum := range sums {
			if bias != nil {
				sum += bias.Float(f)
			}
			out[0].SetFloat(i*len(sums)+p, sum)
		}
	}
	return nil
}
