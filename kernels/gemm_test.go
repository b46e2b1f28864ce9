package kernels

import (
	"slices"
	"testing"
)

func TestGemm(t *testing.T) {
	eachSet(t, func(b bench) {
		for v, family := range b.set.Tiles {
			for r, kernel := range family {
				b.run(kernel.Name, func(b bench) {
					width := (v + 1) * b.set.Lanes
					for _, n := range []int{width - b.set.Lanes + 1, width - 1, width} {
						for _, k := range []int{1, 2, 3, 4, 5, 11, 67} {
							checkGemm(b, kernel, r+1, width, n, k)
						}
					}
				})
			}
		}
	})
}

func checkGemm(b bench, kernel Kernel[Gemm], height, width, n, k int) {
	tiles, taps, indirect, residual := 1+b.IntN(3), 1, b.IntN(2) == 0, b.IntN(2) == 0
	rows, aStride, cStride := tiles*height, k+b.IntN(3), n+b.IntN(3)
	if indirect {
		taps = 1 + b.IntN(3)
	}
	a, weights, bias := b.random((rows-1)*aStride+k), b.random(taps*k*width), b.random(width)
	c, add, table := b.random((rows-1)*cStride+n), b.random(rows*n), b.table(rows*(taps+1)-1, rows)
	if b.IntN(4) == 0 {
		a[0] = nan
	}
	before := slices.Clone(c)
	p := Gemm{
		A: address(a), AStride: 4 * aStride, Taps: taps, K: k, B: address(weights), Bias: address(bias), N: n,
		C: address(c), CStride: 4 * cStride, Min: -1, Max: 2, Tiles: tiles, PrefetchStep: 64,
	}
	if indirect {
		p.Table, p.TableStride, p.Zero = &table[0], 4*(taps+1), address(b.filled(k, 0))
	}
	if residual {
		p.Add, p.AddStride = address(add), 4*n
	}
	kernel.Run(&p)
	b.check(c, before, n, cStride, 1e-5, func(row, column int) float64 {
		sum := float64(bias[column])
		for i := range taps * k {
			pixel := row
			if indirect {
				pixel = int(table[row*(taps+1)+i/k])
			}
			if pixel >= 0 {
				sum += float64(a[pixel*aStride+i%k]) * float64(weights[i*width+column])
			}
		}
		if residual {
			sum += float64(add[row*n+column])
		}
		return min(max(sum, -1), 2)
	})
}
