package kernels

import (
	"math"
	"unsafe"
)

// Softmax describes Y = softmax(X*Scale + Mask), row by row. Y may be X.
// A row that holds a NaN or +Inf, or only -Inf, becomes NaN.
type Softmax struct {
	Y, X                         unsafe.Pointer
	Mask                         unsafe.Pointer // Or nil.
	YStride, XStride, MaskStride int            // Between rows. 0 repeats a row of Mask.
	Rows, Columns                int
	Scale                        float32
}

func init() {
	portable.Softmax = Kernel[Softmax]{"softmax_f32_go", func(p *Softmax) { softmaxGo(p, false) }}
	portable.LogSoftmax = Kernel[Softmax]{"logsoftmax_f32_go", func(p *Softmax) { softmaxGo(p, true) }}
}

func softmaxGo(p *Softmax, logarithm bool) {
	for row := range p.Rows {
		y := floats(p.Y, row*p.YStride, p.Columns)
		for j, x := range floats(p.X, row*p.XStride, p.Columns) {
			y[j] = x * p.Scale
		}
		if p.Mask != nil {
			for j, m := range floats(p.Mask, row*p.MaskStride, p.Columns) {
				y[j] += m
			}
		}
		largest, sum := y[0], 0.0
		for _, x := range y {
			largest = max(largest, x)
		}
		for j := range y {
			y[j] -= largest
			e := math.Exp(float64(y[j]))
			if sum += e; !logarithm {
				y[j] = float32(e)
			}
		}
		factor, shift := float32(1/sum), float32(0)
		if logarithm {
			factor, shift = 1, float32(math.Log(sum))
		}
		for j := range y {
			y[j] = y[j]*factor - shift
		}
	}
}
