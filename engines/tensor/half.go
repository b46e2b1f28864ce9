package tensor

import "math"

// halfToFloat widens an IEEE 754 binary16 value, exactly.
func halfToFloat(h uint16) float32 {
	sign, exp, frac := uint32(h&0x8000)<<16, uint32(h>>10&0x1f), uint32(h&0x3ff)
	switch exp {
	case 0:
		return math.Float32frombits(sign | math.Float32bits(float32(frac)*0x1p-24))
	case 0x1f:
		return math.Float32frombits(sign | 0x7f800000 | frac<<13)
	}
	return math.Float32frombits(sign | (exp+112)<<23 | frac<<13)
}

// floatToHalf rounds to the nearest binary16 value, ties to even.
func floatToHalf(f float32) uint16 {
	bits := math.Float32bits(f)
	sign, abs := uint16(bits>>16&0x8000), bits&0x7fffffff
	switch {
	case abs > 0x7f800000:
		return sign | 0x7e00
	case abs >= 0x477ff000: // 65520 and up round to infinity.
		return sign | 0x7c00
	case abs < 0x38800000: // Subnormal: a whole number of 2^-24.
		return sign | uint16(math.RoundToEven(float64(math.Float32frombits(abs))*0x1p24))
	}
	return sign | uint16((abs-112<<23+0xfff+abs>>13&1)>>13)
}

// floatToBrain rounds to the nearest bfloat16 value, ties to even.
func floatToBrain(f float32) uint16 {
	bits := math.Float32bits(f)
	if bits&0x7fffffff > 0x7f800000 {
		return uint16(bits>>16) | 0x40
	}
	return uint16((bits + 0x7fff + bits>>16&1) >> 16)
}

// brainToFloat widens a bfloat16 value, exactly.
func brainToFloat(b uint16) float32 { return math.Float32frombits(uint32(b) << 16) }

// widen converts F16 or BF16 values.
func widen(to []float32, from []uint16, dtype DType) {
	for i, bits := range from {
		if dtype == F16 {
			to[i] = halfToFloat(bits)
		} else {
			to[i] = brainToFloat(bits)
		}
	}
}

// roundToOdd narrows v to the neighbour whose last bit is set, unless it is exact. Rounding to nearest
// could land on a tie of a still narrower type, which would then round the wrong way.
func roundToOdd(v float64) float32 {
	f := float32(v)
	if float64(f) == v || math.IsNaN(v) {
		return f
	}
	bits := math.Float32bits(f)
	if math.Abs(float64(f)) > math.Abs(v) {
		bits--
	}
	return math.Float32frombits(bits | 1)
}
