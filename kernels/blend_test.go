package kernels

import (
	"slices"
	"testing"
)

func TestBlend(t *testing.T) {
	eachSet(t, func(b bench) {
		for channels := 1; channels <= 5*b.set.Lanes+1; channels++ {
			const inputs, pixels = 7, 3
			taps, stride := 1+b.IntN(5), channels+b.IntN(2)
			x, table, weights := b.random(inputs*channels), b.table(pixels*taps, inputs), b.random(pixels*taps)
			y := b.random((pixels-1)*stride + channels)
			before := slices.Clone(y)
			b.set.Blend.Run(&Window{
				X: address(x), XStride: 4 * channels, Table: &table[0], Outside: address(b.filled(channels, 0)),
				Y: address(y), YStride: 4 * stride, Pixels: pixels, Taps: taps, Channels: channels, Weights: address(weights),
			})
			b.check(y, before, channels, stride, 1e-5, func(pixel, c int) (sum float64) {
				for tap, from := range table[pixel*taps:][:taps] {
					if from >= 0 {
						sum += float64(x[int(from)*channels+c]) * float64(weights[pixel*taps+tap])
					}
				}
				return sum
			})
		}
	})
}
