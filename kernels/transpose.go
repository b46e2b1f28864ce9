package kernels

import "unsafe"

// Transpose copies a matrix of any 4-byte elements, bit for bit, so that Y[c][r] = X[r][c].
// The two must not overlap.
type Transpose struct {
	Y, X             unsafe.Pointer
	YStride, XStride int
	Rows, Columns    int // Of X.
}

func init() { portable.Transpose = Kernel[Transpose]{"transpose_b32_go", transposeGo} }

func transposeGo(p *Transpose) {
	const strip = 16 // Columns in a cache line.
	for start := 0; start < p.Columns; start += strip {
		for r := range p.Rows {
			x, y := unsafe.Add(p.X, r*p.XStride), unsafe.Add(p.Y, 4*r)
			for c := start; c < min(start+strip, p.Columns); c++ {
				*(*uint32)(unsafe.Add(y, c*p.YStride)) = *(*uint32)(unsafe.Add(x, 4*c))
			}
		}
	}
}
