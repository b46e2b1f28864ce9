package kernels

func init() { portable.Blend = Kernel[Window]{"blend_f32_go", blendGo} }

func blendGo(p *Window) {
	for i := range p.Pixels {
		y := floats(p.Y, i*p.YStride, p.Channels)
		clear(y)
		for tap, weight := range floats(p.Weights, 4*i*p.Taps, p.Taps) {
			for c, x := range p.tap(i, tap) {
				y[c] += x * weight
			}
		}
	}
}
