package kernels

import (
	"math"
	"unsafe"
)

// Norm describes a LayerNorm or an RMSNorm of each row. Y may be X.
type Norm struct {
	Y, X             unsafe.Pointer
	Weight, Bias     unsafe.Pointer // A row each. An RMSNorm reads no Bias.
	YStride, XStride int
	Rows, Columns    int
	Share            float32 // 1 / Columns.
	Epsilon          float32
}

// LRN describes Y = X * (K + Alpha*s)^Power, where s sums the squares of Size neighbours along the row.
// The base must be a positive, normal number.
type LRN struct {
	Y, X             unsafe.Pointer
	Window           unsafe.Pointer // The first neighbour of X's first element. Its rows are as far apart as X's.
	YStride, XStride int
	Rows, Columns    int
	Size             int
	K, Alpha, Power  float32
}

func init() {
	portable.LayerNorm = Kernel[Norm]{"layernorm_f32_go", func(p *Norm) { normGo(p, true) }}
	portable.RMSNorm = Kernel[Norm]{"rmsnorm_f32_go", func(p *Norm) { normGo(p, false) }}
	portable.LRN = Kernel[LRN]{"lrn_f32_go", lrnGo}
}

func normGo(p *Norm, centre bool) {
	weight := floats(p.Weight, 0, p.Columns)
	for row := range p.Rows {
		x, y := floats(p.X, row*p.XStride, p.Columns), floats(p.Y, row*p.YStride, p.Columns)
		mean, squares := 0.0, 0.0
		if centre {
			for _, v := range x {
				mean += float64(v)
			}
			mean /= float64(len(x))
		}
		for _, v := range x {
			squares += (float64(v) - mean) * (float64(v) - mean)
		}
		factor := 1 / math.Sqrt(squares/float64(len(x))+float64(p.Epsilon))
		for j, v := range x {
			y[j] = float32((float64(v)-mean)*factor) * weight[j]
		}
		if centre {
			for j, b := range floats(p.Bias, 0, p.Columns) {
				y[j] += b
			}
		}
	}
}

func lrnGo(p *LRN) {
	for row := range p.Rows {
		y, window := floats(p.Y, row*p.YStride, p.Columns), floats(p.Window, row*p.XStride, p.Columns+p.Size-1)
		for j, x := range floats(p.X, row*p.XStride, p.Columns) {
			var sum float32
			for _, v := range window[j:][:p.Size] {
				sum += v * v
			}
			y[j] = x * float32(math.Exp(float64(p.Power)*math.Log(float64(p.K+p.Alpha*sum))))
		}
	}
}
