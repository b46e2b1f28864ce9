package lowp

import (
	"math"
	"testing"
	"unsafe"

	"github.com/kiln-engine/kiln/kernels"
)

func TestRoundingKernelsGiveTheSameBits(t *testing.T) {
	x := []float32{inf32, -inf32, -fp8Values(E4M3)[0]}
	for bits := uint64(0); bits < 1<<32; bits += 100003 {
		x = append(x, math.Float32frombits(uint32(bits)), math.Float32frombits(uint32(bits)&^0xfff))
	}
	for _, grid := range []Grid{{Format: BF16}, {Format: F16}, {E4M3, 1, 0}, {E4M3, 0.0137, 0}, {E5M2, 1, 0}, {E5M2, 3e-7, 0}} {
		got, want, inverse, form := make([]float32, len(x)), make([]float32, len(x)), 1/grid.Scale, "v"
		if grid.Round(want, x); grid.Format.FP8() {
			form = "vss"
		}
		for _, isa := range kernels.Supported() {
			kernel, _ := kernels.For(isa).Map("round_"+string(grid.Format), form)
			kernel.Run(&kernels.Map{
				Y: unsafe.Pointer(&got[0]), A: unsafe.Pointer(&x[0]), B: unsafe.Pointer(&inverse), C: unsafe.Pointer(&grid.Scale),
				Rows: 1, Columns: len(x), Min: -inf32, Max: inf32,
			})
			for i := range x {
				if !sameFloat(got[i], want[i]) {
					t.Fatalf("%s with the scale %v: %v became %v, want %v", kernel.Name, grid.Scale, x[i], got[i], want[i])
				}
			}
		}
	}
}
