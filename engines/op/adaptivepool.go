package op

import (
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/window"
)

func init() {
	Register("adaptiveavgpool", AdaptiveAvgPool{})
	Register("adaptivemaxpool", AdaptiveMaxPool{})
	Register("globalmaxpool", GlobalMaxPool{})
}

// AdaptiveAvgPool takes the mean of windows that are sized to give an output of a fixed size.
type AdaptiveAvgPool struct {
	Size Ints `json:"size,omitempty"` // The output's spatial size.
}

// Infer implements [Operator].
func (p AdaptiveAvgPool) Infer(in []Info) ([]Info, error) {
	out, err := AdaptiveMaxPool(p).Infer(in)
	if err != nil {
		return nil, err
	}
	return out, floats(in)
}

// Eval implements [Operator].
func (AdaptiveAvgPool) Eval(out, in []*tensor.Tensor) error {
	eachAdaptiveWindow(out[0], in[0], func(i int, sources []int) {
		sum := 0.0
		for _, at := range sources {
			sum += in[0].Float(at)
		}
		out[0].SetFloat(i, sum/float64(len(sources)))
	})
	return nil
}

// AdaptiveMaxPool takes the largest value in windows that are sized to give an output of a fixed size.
type AdaptiveMaxPool struct {
	Size Ints `json:"size,omitempty"` // The output's spatial size.
}

// Infer implements [Operator].
func (p AdaptiveMaxPool) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 1); err != nil {
		return nil, err
	}
	shape := slices.Clone(in[0].Shape)
	if err := spatial(shape); err != nil {
		return nil, err
	}
	switch sizes := shape[2:]; {
	case len(p.Size) == 0:
		return nil, attrErrorf("size", "is required")
	case len(p.Size) != 1 && len(p.Size) != len(sizes):
		return nil, attrErrorf("size", "has %d numbers, but the input has %d spatial dimensions", len(p.Size), len(sizes))
	case sizes.Len() == 0:
		return nil, fmt.Errorf("input has shape %v, so there is nothing to pool", shape)
	}
	for i := range shape[2:] {
		if shape[2+i] = p.Size[i%len(p.Size)]; shape[2+i] < 1 || shape[2+i] > math.MaxInt32 {
			return nil, attrErrorf("size", "is %d, want 1 to %d", shape[2+i], math.MaxInt32)
		}
	}
	return one(in[0].Type, shape), nil
}

// Eval implements [Operator].
func (AdaptiveMaxPool) Eval(out, in []*tensor.Tensor) error {
	eachAdaptiveWindow(out[0], in[0], func(i int, sources []int) { copyElement(out[0], i, in[0], largestAmong(in[0], sources)) })
	return nil
}

// GlobalMaxPool takes the largest value of each channel, and leaves the spatial axes at size 1.
type GlobalMaxPool struct{}

// Infer implements [Operator].
func (GlobalMaxPool) Infer(in []Info) ([]Info, error) { return AdaptiveMaxPool{Ints{1}}.Infer(in) }

// Eval implements [Operator].
func (GlobalMaxPool) Eval(out, in []*tensor.Tensor) error {
	return AdaptiveMaxPool{Ints{1}}.Eval(out, in)
}

// eachAdaptiveWindow visits each element of y with the elements of x in its window.
func eachAdaptiveWindow(y, x *tensor.Tensor, visit func(i int, sources []int)) {
	from, to, strides := x.Shape(), y.Shape(), y.Shape().Strides()
	for i := range y.Len() {
		sources := []int{i / strides[1]}
		for axis := 2; axis < len(to); axis++ {
			start, end := window.Adaptive(from[axis], to[axis], i/strides[axis]%to[axis])
			next := make([]int, 0, len(sources)*(end-start))
			for _, outer := range sources {
				for at := start; at < end; at++ {
					next = append(next, outer*from[axis]+at)
				}
			}
			sources = next
		}
		visit(i, sources)
	}
}

// largestAmong returns the first of the positions that holds the largest value, or a NaN.
func largestAmong(x *tensor.Tensor, positions []int) int {
	best := positions[0]
	for _, at := range positions {
		v := x.Float(at)
		if math.IsNaN(v) {
			return at
		}
		if v > x.Float(best) || x.Type() == tensor.I64 && x.Int(at) > x.Int(best) {
			best = at
		}
	}
	return best
}
