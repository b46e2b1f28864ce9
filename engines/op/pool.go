package op

import (
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/window"
)

func init() {
	Register("maxpool", MaxPool{})
	Register("avgpool", AvgPool{})
}

// MaxPool takes the largest value in each window, channel by channel. Padding never wins.
type MaxPool struct {
	Kernel   Ints   `json:"kernel,omitempty"`   // Size of the window.
	Stride   Ints   `json:"stride,omitempty"`   // Default: the kernel's size.
	Pad      Ints   `json:"pad,omitempty"`      // As for Conv.
	PadMode  string `json:"padMode,omitempty"`  // As for Conv.
	Dilation Ints   `json:"dilation,omitempty"` // Default 1.
	Ceil     bool   `json:"ceil,omitempty"`     // Round the output's size up.
}

func (p MaxPool) window(x tensor.Shape) (window.Window, error) {
	return slide(window.Pooling(p.Kernel, p.Stride, p.Pad, p.Dilation, p.PadMode, p.Ceil), x)
}

// Infer implements [Operator].
func (p MaxPool) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 1); err != nil {
		return nil, err
	}
	w, err := p.window(in[0].Shape)
	if err != nil {
		return nil, err
	}
	return one(in[0].Type, append(tensor.Shape{in[0].Shape[0], in[0].Shape[1]}, w.Out()...)), nil
}

// Eval implements [Operator].
func (p MaxPool) Eval(out, in []*tensor.Tensor) error {
	w, err := p.window(in[0].Shape())
	if err != nil {
		return err
	}
	eachWindow(out[0], in[0], w, func(values []float64, _ int) float64 {
		largest := math.Inf(-1)
		for _, v := range values {
			largest = max(largest, v)
		}
		return largest
	})
	return nil
}

// AvgPool takes the mean of each window, channel by channel.
type AvgPool struct {
	Kernel     Ints   `json:"kernel,omitempty"`     // Size of the window.
	Stride     Ints   `json:"stride,omitempty"`     // Default: the kernel's size.
	Pad        Ints   `json:"pad,omitempty"`        // As for Conv.
	PadMode    string `json:"padMode,omitempty"`    // As for Conv.
	Dilation   Ints   `json:"dilation,omitempty"`   // Default 1.
	Ceil       bool   `json:"ceil,omitempty"`       // Round the output's size up.
	ExcludePad bool   `json:"excludePad,omitempty"` // Leave the padding out of the count.
}

func (p AvgPool) geometry() MaxPool {
	return MaxPool{Kernel: p.Kernel, Stride: p.Stride, Pad: p.Pad, PadMode: p.PadMode, Dilation: p.Dilation, Ceil: p.Ceil}
}

// Infer implements [Operator].
func (p AvgPool) Infer(in []Info) ([]Info, error) {
	out, err := p.geometry().Infer(in)
	if err != nil {
		return nil, err
	}
	return out, floats(in)
}

// Eval implements [Operator].
func (p AvgPool) Eval(out, in []*tensor.Tensor) error {
	w, err := p.geometry().window(in[0].Shape())
	if err != nil {
		return err
	}
	eachWindow(out[0], in[0], w, func(values []float64, padding int) float64 {
		if p.ExcludePad {
			padding = 0
		}
		sum := 0.0
		for _, v := range values {
			sum += v
		}
		return sum / float64(len(values)+padding)
	})
	return nil
}

// eachWindow sets each element of y from the values in its window and the number of its taps in the padding.
func eachWindow(y, x *tensor.Tensor, w window.Window, reduce func(values []float64, padding int) float64) {
	sources := make([][]int, w.Kernel().Len())
	for tap := range sources {
		sources[tap] = w.Sources(tap)
	}
	inPlane, outPlane := w.In().Len(), w.Out().Len()
	var values []float64
	for i := range y.Len() {
		values = values[:0]
		padding := 0
		for _, from := range sources {
			if at := from[i%outPlane]; at >= 0 {
				values = append(values, x.Float(i/outPlane*inPlane+at))
			} else if at == window.Padding {
				padding++
			}
		}
		y.SetFloat(i, reduce(values, padding))
	}
}
