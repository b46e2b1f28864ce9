package lowp

import "math"

// fp8Layout returns the bits of the fraction, and the bias of the exponent.
func (f Format) fp8Layout() (fraction, bias int) {
	if f == E4M3 {
		return 3, 7
	}
	return 2, 15
}

// FromFP8 returns the value of eight bits in f, which is E4M3 or E5M2. It is exact.
func (f Format) FromFP8(bits uint8) float32 {
	fraction, bias := f.fp8Layout()
	exponent, digits := int(bits&0x7f)>>fraction, int(bits)&(1<<fraction-1)
	if exponent > 0 {
		digits += 1 << fraction
	}
	x := math.Ldexp(float64(digits), max(exponent, 1)-bias-fraction)
	switch {
	case f == E5M2 && bits&0x7f == 0x7c:
		x = math.Inf(1)
	case x > f.Largest():
		return float32(math.NaN())
	}
	if bits&0x80 != 0 {
		x = -x
	}
	return float32(x)
}

// ToFP8 rounds x to the nearest value of f, ties to even. Beyond the largest, even an infinity saturates.
func (f Format) ToFP8(x float32) uint8 {
	sign := uint8(math.Float32bits(x)>>24) & 0x80
	if x != x {
		return sign | 0x7f
	}
	fraction, bias := f.fp8Layout()
	size := min(math.Float32frombits(math.Float32bits(x)&^(1<<31)), float32(f.Largest()))
	exponent := max(int(math.Float32bits(size)>>23)-127, 1-bias)
	digits := math.RoundToEven(float64(size * math.Float32frombits(uint32(127+fraction-exponent)<<23)))
	return sign | uint8((exponent+bias-1)<<fraction+int(digits)) // The leading digit carries into the exponent.
}
