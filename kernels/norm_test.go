package kernels

import (
	"math"
	"slices"
	"testing"
)

// eachRowLength runs a test on matrices of three rows, which cover every kind of span, and have gaps or none.
func (b bench) eachRowLength(test func(x []float32, rows, columns, stride int)) {
	for columns := 1; columns <= 9*b.set.Lanes+1; columns++ {
		const rows = 3
		stride := columns + b.IntN(2)
		test(b.random((rows-1)*stride+columns), rows, columns, stride)
	}
}

func TestSoftmax(t *testing.T) {
	eachSet(t, func(b bench) {
		for _, kernel := range []Kernel[Softmax]{b.set.Softmax, b.set.LogSoftmax} {
			b.eachRowLength(func(x []float32, rows, columns, stride int) {
				p := Softmax{Y: address(x), X: address(x), YStride: 4 * stride, XStride: 4 * stride, Rows: rows, Columns: columns, Scale: 8}
				mask := b.filled(rows*columns, 0)
				for i := range x {
					x[i] -= 30 // A lane past the row's end, which reads as 0, would outweigh them all.
				}
				if x[b.IntN(columns)] = nan; b.IntN(3) > 0 {
					p.Mask, p.MaskStride = address(mask), 4*columns*b.IntN(2)
					mask[b.IntN(columns)], mask[columns+b.IntN(columns)] = -inf, 2
				}
				before := slices.Clone(x)
				kernel.Run(&p)
				b.check(x, before, columns, stride, 3e-6, func(row, column int) float64 {
					score := func(j int) float64 { return float64(8*before[row*stride+j] + mask[row*p.MaskStride/4+j]) }
					sum := 0.0
					for j := range columns {
						sum += math.Exp(score(j))
					}
					if kernel.Name == b.set.LogSoftmax.Name {
						return score(column) - math.Log(sum)
					}
					return math.Exp(score(column)) / sum
				})
			})
		}
	})
}

func TestNorm(t *testing.T) {
	eachSet(t, func(b bench) {
		for _, kernel := range []Kernel[Norm]{b.set.LayerNorm, b.set.RMSNorm} {
			b.eachRowLength(func(x []float32, rows, columns, stride int) {
				for j := range columns {
					x[j] += 1e5
				}
				x[stride+b.IntN(columns)] = nan
				weight, bias, y := b.random(columns), b.random(columns), b.random(len(x))
				before := slices.Clone(y)
				kernel.Run(&Norm{
					Y: address(y), X: address(x), Weight: address(weight), Bias: address(bias), YStride: 4 * stride, XStride: 4 * stride,
					Rows: rows, Columns: columns, Share: 1 / float32(columns), Epsilon: 0.125,
				})
				b.check(y, before, columns, stride, 2e-6, func(row, column int) float64 {
					line := x[row*stride:][:columns]
					var mean, variance, shift float64
					if kernel.Name == b.set.LayerNorm.Name {
						for _, v := range line {
							mean += float64(v) / float64(columns)
						}
						shift = float64(bias[column])
					}
					for _, v := range line {
						variance += math.Pow(float64(v)-mean, 2) / float64(columns)
					}
					return (float64(line[column])-mean)/math.Sqrt(variance+0.125)*float64(weight[column]) + shift
				})
			})
		}
	})
}

func TestLRN(t *testing.T) {
	eachSet(t, func(b bench) {
		b.eachRowLength(func(y []float32, rows, columns, stride int) {
			size := 1 + b.IntN(5)
			wide := columns + size - 1
			x, before := b.random(rows*wide), slices.Clone(y)
			x[b.IntN(wide)] = nan
			b.set.LRN.Run(&LRN{
				Y: address(y), X: address(x[size/2:]), Window: address(x), YStride: 4 * stride, XStride: 4 * wide,
				Rows: rows, Columns: columns, Size: size, K: 0.25, Alpha: 3, Power: -0.75,
			})
			b.check(y, before, columns, stride, 2e-6, func(row, column int) float64 {
				window, sum := x[row*wide+column:][:size], 0.0
				for _, v := range window {
					sum += float64(v * v)
				}
				return float64(window[size/2]) * math.Pow(0.25+3*sum, -0.75)
			})
		})
	})
}

func TestFold(t *testing.T) {
	steps := map[string]func(total, x, centre float64) float64{
		"sum":       func(total, x, _ float64) float64 { return total + x },
		"prod":      func(total, x, _ float64) float64 { return total * x },
		"max":       func(total, x, _ float64) float64 { return max(total, x) },
		"min":       func(total, x, _ float64) float64 { return min(total, x) },
		"l1":        func(total, x, _ float64) float64 { return total + math.Abs(x) },
		"squares":   func(total, x, _ float64) float64 { return total + x*x },
		"deviation": func(total, x, centre float64) float64 { return total + (x-centre)*(x-centre) },
		"exp":       func(total, x, centre float64) float64 { return total + math.Exp(x-centre) },
	}
	starts := map[string]float64{"prod": 1, "max": math.Inf(-1), "min": math.Inf(1)}
	eachSet(t, func(b bench) {
		for name, folder := range b.set.folders {
			b.run(name, func(b bench) {
				b.eachRowLength(func(x []float32, rows, columns, stride int) {
					sign := float32(2*b.IntN(2) - 1) // With one sign throughout, a stray zero shows.
					for i := range x {
						x[i] = sign + x[i]/4
					}
					x[b.IntN(columns)] = nan
					check := func(kernel Kernel[Fold], results, gap, terms int, at func(result, term int) int) {
						y, centre := b.random((results-1)*gap+1), b.random(results)
						before := slices.Clone(y)
						kernel.Run(&Fold{
							Y: address(y), X: address(x), Centre: address(centre), XStride: 4 * stride, YStride: 4 * gap, CentreStride: 4,
							Rows: rows, Columns: columns, Scale: 0.5,
						})
						b.check(y, before, 1, gap, 5e-6, func(i, _ int) float64 {
							total := starts[name]
							for term := range terms {
								total = steps[name](total, float64(x[at(i, term)]), float64(centre[i]))
							}
							return total / 2
						})
					}
					check(folder.Along, rows, 2, columns, func(row, column int) int { return row*stride + column })
					check(folder.Across, columns, 1, rows, func(column, row int) int { return row*stride + column })
				})
			})
		}
	})
}
