package kernels

import (
	"fmt"
	"slices"
	"testing"
)

func TestTranspose(t *testing.T) {
	eachSet(t, func(b bench) {
		for rows := 1; rows <= 35; rows++ {
			for columns := 1; columns <= 35; columns++ {
				for gap := range 2 {
					xStride, yStride := columns+b.IntN(3), rows+gap
					x, y := b.random((rows-1)*xStride+columns), b.random((columns-1)*yStride+rows)
					before := slices.Clone(y)
					b.set.Transpose.Run(&Transpose{Y: address(y), X: address(x), YStride: 4 * yStride, XStride: 4 * xStride, Rows: rows, Columns: columns})
					b.check(y, before, rows, yStride, 0, func(column, row int) float64 { return float64(x[row*xStride+column]) })
				}
			}
		}
	})
}

func BenchmarkTranspose(b *testing.B) {
	for _, size := range [][2]int{{3, 224 * 224}, {64, 197}, {256, 56 * 56}} {
		rows, columns := size[0], size[1]
		x, y := make([]float32, rows*columns), make([]float32, rows*columns)
		for _, kernel := range []Kernel[Transpose]{portable.Transpose, For(Supported()[0]).Transpose} {
			b.Run(fmt.Sprintf("%dx%d/%s", rows, columns, kernel.Name), func(b *testing.B) {
				b.SetBytes(int64(4 * len(x)))
				for b.Loop() {
					kernel.Run(&Transpose{Y: address(y), X: address(x), YStride: 4 * rows, XStride: 4 * columns, Rows: rows, Columns: columns})
				}
			})
		}
	}
}
