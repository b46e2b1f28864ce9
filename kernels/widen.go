package kernels

import (
	"fmt"
	"math"
	"unsafe"
)

// Narrow is a format in which a widening kernel finds its weights.
type Narrow int

// The narrow formats. The generator numbers them alike.
const (
	BF16 Narrow = iota
	F16
	E5M2 // Times Gemm.Scale.
	E4M3 // Over E4M3Divisor, times Gemm.Scale. The kernels read the codes of NaN as ±480.
)

// E4M3Divisor is by how much an E4M3 value shrinks when its bits are read as a part of an f16.
const E4M3Divisor = 256

// Size returns the bytes in a weight.
func (n Narrow) Size() int {
	if n == BF16 || n == F16 {
		return 2
	}
	return 1
}

// Widening holds the GEMM kernels of one width whose B is narrow. Each computes one tile, whatever Tiles says,
// and gives the bits that a plain kernel would on the widened weights. They ignore Prefetch, and fetch what follows B.
type Widening struct {
	// Tiles[r-1] multiplies r rows.
	Tiles []Kernel[Gemm]
	// Keeping is the last of Tiles, but also writes the widened B to Wide, for plain kernels to do further rows.
	Keeping Kernel[Gemm]
}

func init() {
	w := Widening{Keeping: Kernel[Gemm]{"widen_keep_2x4_go", func(p *Gemm) { widenGo(p, 2, true) }}}
	for rows := 1; rows <= 2; rows++ {
		w.Tiles = append(w.Tiles, Kernel[Gemm]{fmt.Sprintf("widen_%dx4_go", rows), func(p *Gemm) { widenGo(p, rows, false) }})
	}
	portable.Widenings = []Widening{w}
}

func widenGo(p *Gemm, rows int, keep bool) {
	run := func(row, tap int) []float32 {
		if p.Table == nil {
			return floats(p.A, row*p.AStride, p.K)
		}
		return pixel(p.Table, row*p.TableStride/4+tap, p.A, p.AStride, p.Zero, p.K)
	}
	var buffer [32][4]float32
	sums := [2][4]float32{*(*[4]float32)(p.Bias), *(*[4]float32)(p.Bias)}
	for tap := range p.Taps {
		upper, lower := run(0, tap), run(rows-1, tap)
		for k := 0; k < p.K; k += len(buffer) {
			b, done := buffer[:min(len(buffer), p.K-k)], 4*(tap*p.K+k)
			if keep {
				b = unsafe.Slice((*[4]float32)(unsafe.Add(p.Wide, 4*done)), len(b))
			}
			p.Narrow.widen(unsafe.Slice(&b[0][0], 4*len(b)), unsafe.Add(p.B, done*p.Narrow.Size()), p.Scale)
			multiply2x4(&sums, upper[k:], lower[k:], b)
		}
	}
	for row := range rows {
		sum, c := sums[row][:p.N], floats(p.C, row*p.CStride, p.N)
		if p.Add != nil {
			for j, x := range floats(p.Add, row*p.AddStride, p.N) {
				sum[j] += x
			}
		}
		for j, x := range sum {
			c[j] = clamp(x, p.Min, p.Max)
		}
	}
}

func (n Narrow) widen(dst []float32, src unsafe.Pointer, scale float32) {
	switch n {
	case BF16:
		for i, w := range unsafe.Slice((*uint16)(src), len(dst)) {
			dst[i] = math.Float32frombits(uint32(w) << 16)
		}
	case F16:
		for i, w := range unsafe.Slice((*uint16)(src), len(dst)) {
			dst[i] = widenF16(w)
		}
	case E5M2:
		for i, w := range unsafe.Slice((*uint8)(src), len(dst)) {
			dst[i] = widenF16(uint16(w)<<8) * scale
		}
	case E4M3:
		for i, w := range unsafe.Slice((*int8)(src), len(dst)) {
			dst[i] = widenF16(uint16(w)<<7&^0x4000) * scale
		}
	}
}

func widenF16(h uint16) float32 {
	bits := uint32(h&0x7fff)<<13 + (127-15)<<23
	switch h & 0x7c00 {
	case 0:
		bits = math.Float32bits(float32(h&0x3ff) * 0x1p-24)
	case 0x7c00:
		bits |= 0xff << 23
	}
	return math.Float32frombits(bits | uint32(h&0x8000)<<16)
}
