package kernels

import (
	"math"
	"slices"
	"testing"
)

func eachPairedSet(t *testing.T, test func(b bench)) {
	eachSet(t, func(b bench) {
		if len(b.set.Paired) == 0 {
			b.Skip("it has no paired kernels")
		}
		test(b)
	})
}

func TestPaired(t *testing.T) {
	eachPairedSet(t, func(b bench) {
		for v, family := range b.set.Paired {
			for r, kernel := range family {
				b.run(kernel.Name, func(b bench) {
					width := (v + 1) * b.set.Lanes
					for _, n := range []int{width - 1, width} {
						for _, k := range []int{1, 3, 5, 6, 10, 67} {
							checkPaired(b, kernel, r+1, width, n, k)
						}
					}
				})
			}
		}
	})
}

func checkPaired(b bench, kernel Kernel[Gemm], height, width, n, k int) {
	tiles, pairs, residual := 1+b.IntN(3), k/3, b.IntN(2) == 0
	rows := tiles * height
	a, packed, bias := b.random(rows*k), b.random((PairedHeader+k)*width), b.random(width)
	c, add, terms := b.random(rows*(n+1)-1), b.random(rows*n), b.random(2*rows)
	weight := func(i, column int) float64 {
		if i < 2*pairs {
			i += i / 2
		} else if i < 3*pairs {
			i = 3*(i-2*pairs) + 2
		}
		return float64(packed[(PairedHeader+i)*width+column])
	}
	for column := range width {
		packed[column] = 0
		for i := range pairs {
			packed[column] -= float32(weight(2*i, column) * weight(2*i+1, column))
		}
	}
	for row := range rows {
		terms[2*row+1] = 0
		for i := range pairs {
			terms[2*row+1] += a[row*k+2*i] * a[row*k+2*i+1]
		}
	}
	before := slices.Clone(c)
	p := Gemm{
		A: address(a), AStride: 4 * k, Taps: 1, K: k, Pairs: pairs, Terms: (*RowTerms)(address(terms)), B: address(packed),
		Bias: address(bias), N: n, C: address(c), CStride: 4 * (n + 1), Min: -1, Max: 2, Tiles: tiles, PrefetchStep: 64,
	}
	if residual {
		p.Add, p.AddStride = address(add), 4*n
	}
	kernel.Run(&p)
	b.check(c, before, n, n+1, 1e-5, func(row, column int) float64 {
		sum := 0.0
		for i := range k {
			sum += float64(a[row*k+i]) * weight(i, column)
		}
		sum = sum*float64(terms[2*row]*packed[width+column]) + float64(bias[column])
		if residual {
			sum += float64(add[row*n+column])
		}
		return min(max(sum, -1), 2)
	})
}

func TestStage(t *testing.T) {
	eachPairedSet(t, func(b bench) {
		for k := 1; k <= 7*b.set.Lanes; k++ {
			const rows = 4
			taps, normalise := 1+b.IntN(3), b.IntN(2) == 0
			depth := taps * k
			a, factors, scale, shift := b.random(rows*k), b.random(depth), b.random(k), b.random(k)
			y, terms, table := b.random(rows*(depth+1)-1), b.random(2*rows), b.table(rows*taps, rows)
			clear(a[:k])
			before := slices.Clone(y)
			p := Stage{
				A: address(a), AStride: 4 * k, Taps: taps, K: k, Factors: address(factors), Pairs: depth / 3, Mean: 1 / float32(depth),
				Y: address(y), YStride: 4 * (depth + 1), Terms: (*RowTerms)(address(terms)), Rows: rows, Min: -0.25, Max: 0.5,
			}
			if taps > 1 {
				p.Table, p.TableStride, p.Zero = &table[0], 4*taps, address(b.filled(k, 0))
			} else {
				copy(table, []int32{0, 1, 2, 3})
			}
			if normalise {
				p.Scale, p.Shift = address(scale), address(shift)
			}
			b.set.Stage.Run(&p)
			var want, wantTerms [rows][]float64
			for row := range rows {
				mean, sum := 0.0, 0.0
				for i := range depth {
					var x float32
					if pixel := int(table[row*taps+i/k]); pixel >= 0 {
						x = a[pixel*k+i%k]
					}
					if normalise {
						x = clamp(float32(float64(x)*float64(scale[i%k])+float64(shift[i%k])), p.Min, p.Max)
					}
					want[row] = append(want[row], float64(x*factors[i]))
					mean += math.Abs(want[row][i]) / float64(depth)
				}
				for i := range depth {
					want[row][i] /= max(mean, 1e-30)
				}
				for i := range p.Pairs {
					sum += want[row][2*i] * want[row][2*i+1]
				}
				wantTerms[row] = []float64{mean, sum}
			}
			b.check(y, before, depth, depth+1, 1e-5, func(row, i int) float64 { return want[row][i] })
			b.check(terms, terms, 2, 2, 1e-4, func(row, i int) float64 { return wantTerms[row][i] })
		}
	})
}
