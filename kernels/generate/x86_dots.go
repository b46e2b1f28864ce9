package main

import "fmt"

var (
	// Without VNNI, VPMADDUBSW is the fast way to multiply bytes, and it clips the sum of each pair at 16 bits.
	// "Bytes" splits both operands into 16-bit lanes instead, which suits any weights.
	plainProducts = []product{{"BytePairs", "u8s8_pairs", 1, 0}, {"Bytes", "u8s8", 1, 0}, {"Words", "s16", 2, 0}}
	vnniProducts  = []product{{"Bytes", "u8s8", 2, 0}, {"Words", "s16", 2, 0}}

	avx2Dots   = []extension{{"avx2", plainProducts}, {"avx2vnni", vnniProducts}}
	avx512Dots = []extension{{"avx512", plainProducts}, {"avx512vnni", vnniProducts}, {"avx512bf16", []product{{"Halves", "bf16", 2, 0}}}}
)

func (x *x86) plainDots() bool { return x.k.isa == "avx2" || x.k.isa == "avx512" }

// After the sums and a row of B come a word of A, two temporaries and a constant.
func (t dotTile) x86Registers() (a vec, temporaries [2]vec, constant vec) {
	a = t.spare(t.vectors)
	return a, [2]vec{a + 1, a + 2}, a + 3
}

func (x *x86) beginDots(t dotTile) {
	_, _, constant := t.x86Registers()
	switch {
	case t.family == "BytePairs":
		x.load(constant, lit(0x00010001))
	case t.family == "Bytes" && x.plainDots():
		x.load(constant, lit(0x00ff00ff))
	}
}

func (x *x86) dot(t dotTile, steps int) {
	a, temporaries, constant := t.x86Registers()
	// pass multiplies by one row of B, after adjusting each operand.
	pass := func(step int, adjustA func(), adjustB func(vec), multiply func(sum, b, temporary vec)) {
		for v := range t.vectors {
			if x.load(t.spare(v), at(gemmB, (step*t.vectors+v)*t.width())); adjustB != nil {
				adjustB(t.spare(v))
			}
		}
		t.each(func(sum vec, row, v int) {
			if v == 0 {
				if x.broadcast(a, mem{gp(row), gemmDepth, 4 * step}); adjustA != nil {
					adjustA()
				}
			}
			multiply(sum, t.spare(v), temporaries[sum%2])
		})
	}
	words := func(sum, b, temporary vec) {
		x.do("VPMADDWD", b, a, temporary)
		x.do("VPADDD", temporary, sum, sum)
	}
	for step := range steps {
		switch {
		case !x.plainDots():
			pass(step, nil, nil, func(sum, b, _ vec) { x.dotProduct(t.family, sum, a, b) })
		case t.family == "Words":
			pass(step, nil, nil, words)
		case t.family == "BytePairs":
			pass(step, nil, nil, func(sum, b, temporary vec) {
				x.do("VPMADDUBSW", b, a, temporary)
				x.do("VPMADDWD", constant, temporary, temporary)
				x.do("VPADDD", temporary, sum, sum)
			})
		default:
			pass(step, func() { x.bitwise("and", a, a, constant) }, func(b vec) {
				x.do("VPSLLW", imm(8), b, b)
				x.do("VPSRAW", imm(8), b, b)
			}, words)
			pass(step, func() { x.do("VPSRLW", imm(8), a, a) }, func(b vec) { x.do("VPSRAW", imm(8), b, b) }, words)
		}
	}
}

// dotProduct is one instruction of VNNI or of AVX-512's bf16.
func (x *x86) dotProduct(family string, sum, a, b vec) {
	instruction := map[string]struct {
		name           string
		prefix, opcode int
	}{"Bytes": {"vpdpbusd", prefix66, 0x50}, "Words": {"vpdpwssd", prefix66, 0x52}, "Halves": {"vdpbf16ps", prefixF3, 0x52}}[family]
	register := map[bool]string{false: "ymm", true: "zmm"}[x.wide]
	text := fmt.Sprintf("%s %s%d, %[2]s%[4]d, %[2]s%[5]d", instruction.name, register, sum, a, b)
	x.encode(text, instruction.prefix, instruction.opcode, sum, a, b)
}
