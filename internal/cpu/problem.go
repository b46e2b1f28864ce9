package cpu

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/window"
)

// problem is all that decides a layer's speed. A dense layer is a convolution without spatial axes.
type problem struct {
	batch                     int
	channels, filters, groups int
	window                    window.Window
	residual                  bool
	normalised                bool  // The input goes through a BatchNorm first.
	tail                      slide // Without a window if there is none.

	format lowp.Format // Of the operands.
	perRow bool        // Each row of the input is quantised to its own grid.
	narrow bool        // The output is stored in the format.
}

// problemOf describes f on an input of shape x, which its shape rule has accepted.
func problemOf(f fused, x tensor.Shape, residual bool) problem {
	p := problem{groups: 1, residual: residual, normalised: f.before != nil, format: lowp.F32, narrow: f.output.narrow()}
	if l, ok := f.core.(lowp.Layer); ok {
		p.format, p.perRow = l.Input.Format, l.PerRow
	}
	if d, ok := plain(f.core).(op.Dense); ok {
		last := len(x) - 1
		p.batch, p.channels, p.filters = x[:last].Len(), x[last], d.Units
		return p
	}
	c := plain(f.core).(op.Conv)
	p.batch, p.channels, p.filters, p.groups = x[0], x[1], c.Filters, max(c.Groups, 1)
	p.window = windowOf(c, x[2:])
	if f.tail != nil {
		p.tail = slideOf(f.tail, p.window.Out())
	}
	return p
}

// plain returns the operator that o stands for, whatever its precision.
func plain(o op.Operator) op.Operator {
	if l, ok := o.(lowp.Layer); ok {
		return l.Core()
	}
	return o
}

func windowOf(c op.Conv, sizes []int) window.Window {
	w, _ := window.Spec{Kernel: c.Kernel, Stride: c.Stride, Pad: c.Pad, PadMode: c.PadMode, Dilation: c.Dilation}.Resolve(sizes)
	return w
}

// slideOf describes a depthwise convolution or a max pool on an image that it accepts.
func slideOf(o op.Operator, sizes []int) slide {
	m, ok := o.(op.MaxPool)
	if !ok {
		return slide{window: windowOf(plain(o).(op.Conv), sizes)}
	}
	w, _ := window.Pooling(m.Kernel, m.Stride, m.Pad, m.Dilation, m.PadMode, m.Ceil).Resolve(sizes)
	for i, a := range w { // Rounding up is as good as more padding.
		w[i].After = max(0, a.Source(a.Out-1, 0)+a.Span()-a.In)
	}
	return slide{pool: true, window: w}
}

// out returns the spatial sizes of the last output.
func (p problem) out() tensor.Shape {
	if p.tail.window != nil {
		return p.tail.window.Out()
	}
	return p.window.Out()
}

// normSize returns the number of floats that normalise the input: the scales, then the shifts.
func (p problem) normSize() int {
	if p.normalised {
		return 2 * roundUp(p.channels, cacheLine/4)
	}
	return 0
}

func (p problem) tailFLOP() int64 {
	if p.tail.window == nil || p.tail.pool {
		return 0
	}
	return 2 * int64(p.batch*p.out().Len()) * int64(p.filters*p.tail.window.Kernel().Len())
}

func (p problem) channelAxis(rank int) int {
	if len(p.window) == 0 {
		return rank - 1
	}
	return 1
}

func (p problem) taps() int   { return p.window.Kernel().Len() }
func (p problem) pixels() int { return p.batch * p.window.Out().Len() }

// depth returns the number of products in each output.
func (p problem) depth() int { return p.taps() * p.channels / p.groups }

func (p problem) flop() int64 { return 2 * int64(p.pixels()) * int64(p.filters) * int64(p.depth()) }

func (p problem) depthwise() bool {
	return p.groups > 1 && p.groups == p.channels && p.groups == p.filters
}

// pointwise reports whether each output pixel reads the input pixel of the same number, and no other.
func (p problem) pointwise() bool {
	return !slices.ContainsFunc(p.window, func(a window.Axis) bool {
		return a.Kernel != 1 || a.Stride != 1 || a.Before != 0 || a.After != 0
	})
}

// takesNorm reports whether the layer's input can be normalised as it is staged. There must be no padding, at
// any size, as that stays zero.
func (p problem) takesNorm() bool { return len(p.window) > 0 && p.groups == 1 && p.pointwise() }

// takesTail reports whether the layer can run in bands with the depthwise convolution or max pool that reads it.
func (p problem) takesTail(tail op.Operator) bool {
	return len(p.window) == 2 && p.groups == 1 && !p.residual && p.tail.window == nil && !p.suitsWinograd() &&
		slideOf(tail, p.window.Out()).banded()
}
