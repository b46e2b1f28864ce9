package main

import "math"

// wordAdder is a machine that adds the lanes of vectors as 32-bit integers.
type wordAdder interface {
	addWords(dst, a vec, b operand)
}

func (x *x86) addWords(dst, a vec, b operand) { x.do("VPADDD", b, a, dst) }

func (m *arm64) addWords(dst, a vec, b operand) {
	m.later(func() { m.do("VADD", asLanes(m.vector(b)), asLanes(a), asLanes(dst)) }, dst, a, b)
}

var roundings = []mapFunc{
	{"round_bf16", "v", func(k *kernel, a, _, _ vec) { k.roundBF16(a, 3, 4) }},
	{"round_f16", "v", func(k *kernel, a, _, _ vec) {
		k.nearest(a, 3, 4, 10, 0x1p-14, 0x1p16)
		k.arith("mul", a, a, float(0x1p112)) // Only the limit overflows.
		k.arith("mul", a, a, float(0x1p-112))
	}},
	{"round_e4m3", "vss", scaledRounding(3, 0x1p-6, 448)},
	{"round_e5m2", "vss", scaledRounding(2, 0x1p-14, 57344)},
}

func roundFamily(f *file) {
	for _, m := range roundings {
		write := func(k *kernel) { m.write(k, m.forms) }
		f.list("s.maps[mapKey{%q, %q}] = %s", m.name, m.forms, f.define(m.name+"_"+m.forms+"_f32", "Map", write))
	}
}

func scaledRounding(fraction int, normal, largest float64) func(k *kernel, a, b, c vec) {
	return func(k *kernel, a, b, c vec) {
		k.arith("mul", a, a, b)
		k.nearest(a, 3, 4, fraction, normal, largest)
		k.arith("mul", a, a, c)
	}
}

// nearest limits the magnitude of x, and rounds it to a format with so many bits of fraction and that least normal
// value. Adding a power of two whose last bit is the format's step leaves the rounding to the processor.
// It overwrites sign and t.
func (k *kernel) nearest(x, sign, t vec, fraction int, normal, limit float64) {
	k.bitwise("and", sign, x, signBit)
	k.bitwise("xor", x, x, sign)
	k.load(t, float(limit))
	k.arith("min", x, t, x)
	k.bitwise("and", t, x, float(math.Inf(1))) // The exponent.
	k.arith("max", t, t, float(normal))
	k.arith("mul", t, t, float(math.Ldexp(1, 23-fraction)))
	k.arith("add", x, x, t)
	k.arith("sub", x, x, t)
	k.bitwise("or", x, x, sign)
}

// roundBF16 works on the bits, since no float is large enough to round the largest by an addition.
// It overwrites t and nan.
func (k *kernel) roundBF16(x, t, nan vec) {
	const upper = lit(0xffff0000)
	words := k.machine.(wordAdder)
	k.load(nan, float(math.Inf(-1)))
	k.arith("min", nan, nan, x)   // Stays, unless x is NaN.
	k.arith("add", nan, nan, nan) // A quiet NaN has a bit of its fraction in the upper half.
	k.bitwise("and", nan, nan, upper)
	k.shiftRight(t, x, 16)
	k.bitwise("and", t, t, lit(1))
	words.addWords(x, x, lit(0x7fff))
	words.addWords(x, x, t)
	k.bitwise("and", x, x, upper)
	k.arith("max", x, x, nan)
}
