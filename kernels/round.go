package kernels

import "math"

// The rounding kernels give the nearest value of a narrower format, ties to even, as a float32. They keep NaN
// and the sign of zero. Those for 16 bits overflow to infinity. Those for 8 bits round a*b, saturate, and
// multiply by c.
func init() {
	addMap("round_bf16", func(a, _, _ float32) float32 {
		bits := math.Float32bits(a)
		if a != a {
			return math.Float32frombits(bits&^0xffff | 1<<22)
		}
		return math.Float32frombits((bits + 0x7fff + bits>>16&1) &^ 0xffff)
	}, "v")
	addMap("round_f16", func(a, _, _ float32) float32 {
		if a = nearest(a, 10, 0x1p-14, 0x1p16); a == 0x1p16 || a == -0x1p16 {
			return a * math.MaxFloat32
		}
		return a
	}, "v")
	addMap("round_e4m3", func(a, b, c float32) float32 { return nearest(float32(a*b), 3, 0x1p-6, 448) * c }, "vss")
	addMap("round_e5m2", func(a, b, c float32) float32 { return nearest(float32(a*b), 2, 0x1p-14, 57344) * c }, "vss")
}

// nearest limits the magnitude of x, and rounds it to a format with so many bits of fraction and that least normal
// value. Adding a power of two whose last bit is the format's step leaves the rounding to the processor.
func nearest(x float32, fraction int, normal, limit float32) float32 {
	const sign, exponent = 1 << 31, 0xff << 23
	size := clamp(math.Float32frombits(math.Float32bits(x)&^sign), 0, limit)
	power := max(math.Float32bits(size)&exponent, math.Float32bits(normal))
	rounder := math.Float32frombits(power) * float32(int(1)<<(23-fraction))
	return math.Float32frombits(math.Float32bits(float32(size+rounder)-rounder) | math.Float32bits(x)&sign)
}
