package kernels

import (
	"slices"
	"testing"
)

func TestStrip(t *testing.T) {
	eachSet(t, func(b bench) {
		for shape := range portable.Strips {
			if shape.From != AsF32 {
				continue
			}
			if len(b.set.Strips[shape]) == 0 || b.set.Strips[shape][0].Pixels != 1 {
				b.Fatalf("there is no kernel of one pixel for %+v", shape)
			}
			for _, kernel := range b.set.Strips[shape] {
				b.run(kernel.Name, func(b bench) {
					for _, channels := range []int{1, b.set.Lanes, 3*b.set.Lanes - 1} {
						checkStrip(b, shape, kernel, channels)
					}
				})
			}
		}
	})
}

func checkStrip(b bench, shape StripShape, kernel StripKernel, channels int) {
	height, tiles, whole := 1+b.IntN(MaxStripHeight), 1+b.IntN(3), (channels+b.set.Lanes-1)/b.set.Lanes*b.set.Lanes
	pixels, stride := tiles*kernel.Pixels, channels+b.IntN(2)
	y, weights := b.random((pixels-1)*stride+channels), b.random((1+height*shape.Width)*whole)
	before := slices.Clone(y)
	p := Strip{
		Height: height, XStride: 4 * whole, Y: address(y), YStride: 4 * stride, Tiles: tiles, Channels: channels,
		Weights: address(weights), WeightStride: 4 * whole, Min: -0.5, Max: 2,
	}
	var rows [][]float32
	for i := range height {
		rows = append(rows, b.random(((pixels-1)*shape.Stride+shape.Width)*whole))
		p.Rows[i] = address(rows[i])
	}
	rows[0][b.IntN(len(rows[0]))] = nan
	kernel.Run(&p)
	b.check(y, before, channels, stride, 1e-5, func(pixel, c int) float64 {
		sum, most := float64(weights[c]), float64(-inf)
		for tap := range height * shape.Width {
			x := float64(rows[tap/shape.Width][(pixel*shape.Stride+tap%shape.Width)*whole+c])
			sum, most = sum+x*float64(weights[(1+tap)*whole+c]), max(most, x)
		}
		if shape.Pool {
			sum = most
		}
		return min(max(sum, -0.5), 2)
	})
}

// The pixels and weights are whole numbers, so the sums are exact in any order.
func TestNarrowStrips(t *testing.T) {
	eachSet(t, func(b bench) {
		for shape, list := range b.set.Strips {
			for _, kernel := range list {
				for channels := 1; shape.From != AsF32 && channels < 3*b.set.Lanes; channels += 1 + channels/2 {
					tiles, height, whole, size := 1+b.IntN(2), 1+b.IntN(MaxStripHeight), (channels+b.set.Lanes-1)/b.set.Lanes*b.set.Lanes, shape.From.Size()
					pixels, level := tiles*kernel.Pixels, b.IntN(256)
					p := Strip{
						Height: height, XStride: whole * size, Channels: channels, WeightStride: 4 * whole, As: []Element{AsF32, shape.From}[b.IntN(2)],
						Weights: address(randomOf(b, (1+height*shape.Width)*whole, func() float32 { return float32(b.IntN(255) - 127) })),
						Scales:  address(randomOf(b, whole, func() float32 { return b.Float32() / 512 })), Bias: address(b.random(whole)),
						Min: float32(-level), Max: float32(255 - level), Level: level,
					}
					for i := range height {
						row := b.bytes(((pixels-1)*shape.Stride + shape.Width) * whole * size)
						for j := range len(row) / size {
							shape.From.store(address(row), j, float32(b.IntN(256)), 0, 255, 0)
						}
						p.Rows[i] = address(row)
					}
					got := b.matrix(p.As, pixels, channels, channels+1)
					want := slices.Clone(got)
					p.Y, p.YStride, p.Tiles = address(want), (channels+1)*p.As.Size(), pixels
					shape.runNarrow(&p)
					p.Y, p.Tiles = address(got), tiles
					kernel.Run(&p)
					b.run(kernel.Name, func(b bench) { b.sameMatrix(p.As, got, want, 0) })
				}
			}
		}
	})
}
