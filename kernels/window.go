package kernels

import (
	"math"
	"unsafe"
)

// Window describes folding the taps of each output pixel, channel by channel.
type Window struct {
	X       unsafe.Pointer
	XStride int
	Table   *int32         // For each output pixel and tap, a pixel of X, or -1 for Outside.
	Outside unsafe.Pointer // Channels values that leave the result as it is.
	Y       unsafe.Pointer
	YStride int

	Pixels, Taps, Channels int

	// For AvgPool, Weights has a factor for each output pixel. For Depthwise, it has a row of channels for
	// the bias and then one for each tap.
	Weights      unsafe.Pointer
	WeightStride int
	Min, Max     float32 // AvgPool does not clamp.
}

func init() {
	portable.MaxPool = Kernel[Window]{"maxpool_f32_go", maxPoolGo}
	portable.AvgPool = Kernel[Window]{"avgpool_f32_go", avgPoolGo}
	portable.Depthwise = Kernel[Window]{"depthwise_f32_go", depthwiseGo}
}

func (p *Window) tap(i, tap int) []float32 {
	return pixel(p.Table, i*p.Taps+tap, p.X, p.XStride, p.Outside, p.Channels)
}

func (p *Window) clamp(y []float32) {
	for c, v := range y {
		y[c] = clamp(v, p.Min, p.Max)
	}
}

func maxPoolGo(p *Window) {
	for i := range p.Pixels {
		y := floats(p.Y, i*p.YStride, p.Channels)
		for c := range y {
			y[c] = float32(math.Inf(-1))
		}
		for tap := range p.Taps {
			for c, x := range p.tap(i, tap) {
				y[c] = max(y[c], x)
			}
		}
		p.clamp(y)
	}
}

func avgPoolGo(p *Window) {
	for i, factor := range floats(p.Weights, 0, p.Pixels) {
		y := floats(p.Y, i*p.YStride, p.Channels)
		clear(y)
		for tap := range p.Taps {
			for c, x := range p.tap(i, tap) {
				y[c] += x
			}
		}
		for c := range y {
			y[c] *= factor
		}
	}
}

func depthwiseGo(p *Window) {
	for i := range p.Pixels {
		y := floats(p.Y, i*p.YStride, p.Channels)
		copy(y, floats(p.Weights, 0, p.Channels))
		for tap := range p.Taps {
			weights := floats(p.Weights, (tap+1)*p.WeightStride, p.Channels)
			for c, x := range p.tap(i, tap) {
				y[c] += x * weights[c]
			}
		}
		p.clamp(y)
	}
}
