package main

import (
	"fmt"
	"strings"
)

func (x *x86) setByteTail(count gp) {
	if !x.wide {
		x.bytes = x.k.variable(count)
	}
}

// wholeTail makes AVX-512's tail a whole vector if rest is 0.
func (x *x86) wholeTail(rest local) {
	x.k.unless(rest, ne, imm(0), func() { x.do("KXNORW", "K1", "K1", "K1") })
}

// eachTailByte handles the bytes of AVX2's tail one by one, as it masks nothing below 32 bits.
func (x *x86) eachTailByte(m mem, handle func(i imm, m mem)) {
	end := x.k.newLabel()
	for i := range imm(x.k.lanes - 1) {
		if i > 0 {
			x.jumpIf(x.bytes, eq, i, end)
		}
		handle(i, m)
		m.offset++
	}
	x.k.mark(end)
}

func (x *x86) loadBytes(dst vec, src mem, tail bool) {
	switch low := firstQuad(dst); {
	case !tail:
		x.do("VPMOVZXBD", src, dst)
	case x.wide:
		x.do("VPMOVZXBD.Z", src, "K1", dst)
	default:
		x.zero(dst)
		x.eachTailByte(src, func(i imm, m mem) { x.do("VPINSRB", i, m, low, low) })
		x.do("VPMOVZXBD", low, dst)
	}
}

func (x *x86) storeBytes(dst mem, src vec, tail bool) {
	low := firstQuad(src)
	switch {
	case x.wide && tail:
		x.do("VPMOVDB", src, "K1", dst)
	case x.wide:
		x.do("VPMOVDB", src, dst)
	default:
		x.do("VPACKUSDW", src, src, src)
		x.do("VPERMQ", imm(0b10_00), src, src)
		x.do("VPACKUSWB", low, low, low)
		if tail {
			x.eachTailByte(dst, func(i imm, m mem) { x.do("VPEXTRB", i, low, m) })
		} else {
			x.do("VMOVQ", low, dst)
		}
	}
}

func (x *x86) loadBytesAsHalves(dst vec, src mem) { x.do("VPMOVZXBW", src, dst) }
func (x *x86) toFloat(dst, src vec)               { x.do("VCVTDQ2PS", src, dst) }
func (x *x86) toInteger(dst, src vec)             { x.do("VCVTPS2DQ", src, dst) }

var laneSuffixes = map[int]string{8: "UB", 16: "W", 32: "D"}

func (x *x86) integer(name string, bits int, dst, a vec, b operand) {
	if name == "mul" {
		name = "mull"
	}
	x.do("VP"+strings.ToUpper(name)+laneSuffixes[bits], b, a, dst)
}

func (x *x86) shiftInteger(bits int, dst, src vec, by int) {
	if by < 0 {
		x.do("VPSRA"+laneSuffixes[bits], imm(-by), src, dst)
	} else {
		x.do("VPSLL"+laneSuffixes[bits], imm(by), src, dst)
	}
}

// loadBF16 and storeBF16 are for AVX-512 with bf16.
func (x *x86) loadBF16(dst vec, src mem, tail bool) {
	if tail {
		x.do("VPMOVZXWD.Z", src, "K1", dst)
	} else {
		x.do("VPMOVZXWD", src, dst)
	}
	x.shiftLeft(dst, dst, 16)
}

func (x *x86) storeBF16(dst mem, src vec, tail bool) {
	x.encode(fmt.Sprintf("vcvtneps2bf16 ymm%d, zmm%[1]d", src), prefixF3, 0x72, src, 0, src)
	if tail {
		x.do("VMOVDQU16", x.lowHalf(src), "K1", dst)
	} else {
		x.do("VMOVDQU16", x.lowHalf(src), dst)
	}
}

const prefix66, prefixF3 = 1, 2

// encode writes an instruction of the map 0F38, on whole registers, that Go's assembler lacks: in the EVEX form for
// AVX-512, and otherwise in the VEX form. text is in Intel's syntax.
func (x *x86) encode(text string, prefix, opcode int, dst, a, b vec) {
	not := func(v vec, bit int) int { return ^int(v) >> bit & 1 }
	first, second := not(dst, 3)<<7|not(b, 4)<<6|not(b, 3)<<5|2, ^int(a)&15<<3|4|prefix
	code := []int{0xc4, first, second}
	if x.wide {
		code = []int{0x62, first | not(dst, 4)<<4, second, 0x40 | not(a, 4)<<3}
	}
	var bytes []string
	for _, b := range append(code, opcode, 0xc0|int(dst)&7<<3|int(b)&7) {
		bytes = append(bytes, fmt.Sprintf("BYTE $0x%02x", b))
	}
	x.do(strings.Join(bytes, "; ") + " // " + text)
}
