package op

import (
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/window"
)

func init() { Register("convtranspose", ConvTranspose{}) }

// ConvTranspose is transposed convolution: each input pixel adds a scaled copy of the kernel to the output.
// Its inputs are the tensor, weight (channels x filters/groups x kernel) and an optional bias.
type ConvTranspose struct {
	Filters   int    `json:"filters,omitempty"`   // Output channels.
	Kernel    Ints   `json:"kernel,omitempty"`    // Size of the window.
	Stride    Ints   `json:"stride,omitempty"`    // Default 1.
	Pad       Ints   `json:"pad,omitempty"`       // Cut from both sides of the output; or every leading cut, then every trailing one.
	PadMode   string `json:"padMode,omitempty"`   // "same" or "sameLower": the output is the input's size times the stride.
	OutputPad Ints   `json:"outputPad,omitempty"` // Added to the output's size, at the end.
	Dilation  Ints   `json:"dilation,omitempty"`  // Default 1.
	Groups    int    `json:"groups,omitempty"`    // Default 1.
	Bias      *bool  `json:"bias,omitempty"`      // By default, used when the weights hold one.
}

func (c ConvTranspose) window(x tensor.Shape) (window.Window, error) {
	if err := spatial(x); err != nil {
		return nil, err
	}
	w, err := window.Spec{Kernel: c.Kernel, Stride: c.Stride, Pad: c.Pad, PadMode: c.PadMode, Dilation: c.Dilation}.Transposed(x[2:], c.OutputPad)
	return w, windowError(err)
}

// Weights implements [Weighted].
func (c ConvTranspose) Weights(in []Info) ([]Weight, error) {
	if err := arity(in, 1, 3); err != nil {
		return nil, err
	}
	w, err := c.window(in[0].Shape)
	if err != nil {
		return nil, err
	}
	weights, err := Conv{Filters: c.Filters, Kernel: Ints{1}, Groups: c.Groups, Bias: c.Bias}.Weights(in)
	if err != nil {
		return nil, err
	}
	weights[0] = Weight{
		Name: "weight", Input: 1, Shape: append(tensor.Shape{in[0].Shape[1], c.Filters / max(c.Groups, 1)}, w.Kernel()...),
		Axes: []string{"channels", "filters"},
	}
	return weights, nil
}

// Infer implements [Operator].
func (c ConvTranspose) Infer(in []Info) ([]Info, error) {
	if err := checkWeighted(c, in); err != nil {
		return nil, err
	}
	w, err := c.window(in[0].Shape)
	if err != nil {
		return nil, err
	}
	return one(in[0].Type, append(tensor.Shape{in[0].Shape[0], c.Filters}, w.In()...)), nil
}

// Eval implements [Operator].
func (c ConvTranspose) Eval(out, in []*tensor.Tensor) error {
	shape := in[0].Shape()
	w, err := c.window(shape)
	if err != nil {
		return err
	}
	x, weight, bias := f32s(in[0]), f32s(in[1]), optional(in, 2)
	targets := make([][]int, w.Kernel().Len())
	for tap := range targets {
		targets[tap] = w.Sources(tap)
	}
	groups, plane := max(c.Groups, 1), w.Out().Len()
	channels, filters, sums := shape[1]/groups, c.Filters/groups, make([]float64, w.In().Len())
	for i := range shape[0] * c.Filters {
		n, f := i/c.Filters, i%c.Filters
		clear(sums)
		for ch := f / filters * channels; ch < (f/filters+1)*channels; ch++ {
			image := x[(n*shape[1]+ch)*plane:][:plane]
			for tap, to := range targets {
				factor := float64(weight[(ch*filters+f%filters)*len(targets)+tap])
				for p, at := range to {
					if at >= 0 {
						sums[at] += factor * float64(image[p])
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
