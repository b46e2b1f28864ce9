package kernels

import (
	"slices"
	"testing"
)

var mapReferences = map[string]func(a, b, c float64) float64{
	"copy":   func(a, _, _ float64) float64 { return a },
	"add":    func(a, b, _ float64) float64 { return a + b },
	"muladd": func(a, b, c float64) float64 { return a*b + c },
}

func TestMap(t *testing.T) {
	eachSet(t, func(b bench) {
		for key, kernel := range b.set.maps {
			b.run(kernel.Name, func(b bench) {
				for columns := 1; columns <= 3*b.set.Lanes+1; columns++ {
					const rows = 3
					stride, in := columns+b.IntN(2), [3][]float32{b.random(rows * columns), b.random(rows * columns), b.random(rows * columns)}
					in[0][b.IntN(rows*columns)] = nan
					y := b.random((rows-1)*stride + columns)
					before := slices.Clone(y)
					kernel.Run(&Map{
						Y: address(y), A: address(in[0]), B: address(in[1]), C: address(in[2]),
						YStride: 4 * stride, AStride: 4 * columns, BStride: 4 * columns, CStride: 4 * columns,
						Rows: rows, Columns: columns, Min: -0.75, Max: 1.5,
					})
					b.check(y, before, columns, stride, 1e-6, func(row, column int) float64 {
						var args [3]float64
						for i, kind := range key.operands {
							if args[i] = float64(in[i][row*columns+column]); kind == 's' {
								args[i] = float64(in[i][row*columns])
							}
						}
						return min(max(mapReferences[key.name](args[0], args[1], args[2]), -0.75), 1.5)
					})
				}
			})
		}
	})
}
