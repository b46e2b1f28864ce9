// Package window resolves the geometry that convolution and pooling share.
package window

import (
	"fmt"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// limit bounds every attribute, so that products of two cannot overflow.
const limit = 1 << 24

// Spec holds the attributes as written: each list is empty, or has one number for all axes, or one for each.
type Spec struct {
	Kernel, Stride, Dilation []int
	Pad                      []int  // May also list every axis's leading pad, then every trailing one.
	PadMode                  string // "same" or "sameLower" derive the pads from the input's size.
	Ceil                     bool   // Keep a last window that overhangs the padding.
}

// Axis is a window sliding along one spatial axis.
type Axis struct {
	In, Out                  int
	Kernel, Stride, Dilation int
	Before, After            int // Padding.
}

// Source returns the input position under tap k of output o. It may lie outside the input.
func (a Axis) Source(o, k int) int { return o*a.Stride - a.Before + k*a.Dilation }

// Span returns how many input positions one window stretches over.
func (a Axis) Span() int { return (a.Kernel-1)*a.Dilation + 1 }

// Window has an Axis for each spatial axis.
type Window []Axis

// Error is a mistake in one attribute.
type Error struct{ Attr, Problem string }

func (e *Error) Error() string { return e.Attr + " " + e.Problem }

// Axes spreads the attributes over the given spatial sizes. It leaves Out, and PadMode's pads, unset.
func (s Spec) Axes(sizes []int) (Window, error) {
	n := len(sizes)
	if len(s.Kernel) == 0 {
		return nil, &Error{"kernel", "is required"}
	}
	if s.PadMode != "" && s.PadMode != "same" && s.PadMode != "sameLower" {
		return nil, &Error{"padMode", fmt.Sprintf(`is %q, want "same" or "sameLower"`, s.PadMode)}
	}
	if s.PadMode != "" && len(s.Pad) > 0 {
		return nil, &Error{"pad", "cannot be given together with padMode"}
	}
	before, after := s.Pad, s.Pad
	if len(s.Pad) == 2*n {
		before, after = s.Pad[:n], s.Pad[n:]
	}
	w := make(Window, n)
	for i := range w {
		a := &w[i]
		a.In = sizes[i]
		for _, attr := range []struct {
			name   string
			values []int
			least  int
			into   *int
		}{
			{"kernel", s.Kernel, 1, &a.Kernel},
			{"stride", s.Stride, 1, &a.Stride},
			{"dilation", s.Dilation, 1, &a.Dilation},
			{"pad", before, 0, &a.Before},
			{"pad", after, 0, &a.After},
		} {
			switch len(attr.values) {
			case 0:
				*attr.into = attr.least
			case 1, n:
				*attr.into = attr.values[i%len(attr.values)]
			default:
				return nil, &Error{attr.name, fmt.Sprintf("has %d numbers, but the input has %d spatial dimensions", len(attr.values), n)}
			}
			if *attr.into < attr.least || *attr.into > limit {
				return nil, &Error{attr.name, fmt.Sprintf("is %d, want %d to %d", *attr.into, attr.least, limit)}
			}
		}
	}
	return w, nil
}

// Resolve places the window on an input of the given spatial sizes.
func (s Spec) Resolve(sizes []int) (Window, error) {
	w, err := s.Axes(sizes)
	if err != nil {
		return nil, err
	}
	for i := range w {
		a := &w[i]
		if s.PadMode != "" {
			total := max(0, ((a.In+a.Stride-1)/a.Stride-1)*a.Stride+a.Span()-a.In)
			a.Before, a.After = total/2, total-total/2
			if s.PadMode == "sameLower" {
				a.Before, a.After = a.After, a.Before
			}
		}
		room := a.In + a.Before + a.After - a.Span()
		if s.Ceil {
			room += a.Stride - 1
		}
		if room < 0 || a.In == 0 {
			return nil, fmt.Errorf("the window spans %d, but the padded input is only %d across (its spatial size is %v)",
				a.Span(), a.In+a.Before+a.After, tensor.Shape(sizes))
		}
		a.Out = room/a.Stride + 1
		if s.Ceil && a.Source(a.Out-1, 0) >= a.In { // A window must start in the input or its leading pad.
			a.Out--
		}
	}
	return w, nil
}

// In returns the input's spatial sizes.
func (w Window) In() tensor.Shape { return w.sizes(func(a Axis) int { return a.In }) }

// Out returns the output's spatial sizes.
func (w Window) Out() tensor.Shape { return w.sizes(func(a Axis) int { return a.Out }) }

// Kernel returns the kernel's sizes.
func (w Window) Kernel() tensor.Shape { return w.sizes(func(a Axis) int { return a.Kernel }) }

func (w Window) sizes(of func(Axis) int) tensor.Shape {
	shape := make(tensor.Shape, len(w))
	for i, a := range w {
		shape[i] = of(a)
	}
	return shape
}

// What Sources gives for a tap that misses the input.
const (
	Padding  = -1 // It lies in the padding.
	Overhang = -2 // It lies past the padding, which Ceil allows.
)

// Sources returns, for one tap and each output position, the position that it reads in the input.
// Taps and positions are counted in row-major order.
func (w Window) Sources(tap int) []int {
	sources := []int{0}
	for i, stride := range w.Kernel().Strides() {
		a := w[i]
		k := tap / stride % a.Kernel
		next := make([]int, 0, len(sources)*a.Out)
		for _, outer := range sources {
			for o := range a.Out {
				switch at := a.Source(o, k); {
				case outer == Overhang || at >= a.In+a.After:
					next = append(next, Overhang)
				case outer == Padding || at < 0 || at >= a.In:
					next = append(next, Padding)
				default:
					next = append(next, outer*a.In+at)
				}
			}
		}
		sources = next
	}
	return sources
}

// Pooling returns the Spec of a pooling layer, whose stride is by default the kernel's size.
func Pooling(kernel, stride, pad, dilation []int, padMode string, ceil bool) Spec {
	if len(stride) == 0 {
		stride = kernel
	}
	return Spec{Kernel: kernel, Stride: stride, Pad: pad, Dilation: dilation, PadMode: padMode, Ceil: ceil}
}
