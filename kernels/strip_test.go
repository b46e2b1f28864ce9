package kernels

import (
	"slices"
	"testing"
)

func TestStrip(t *testing.T) {
	eachSet(t, func(b bench) {
		for shape := range portable.Strips {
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
