package main

import "fmt"

// Go's assembler lacks most of NEON's arithmetic, so these instructions are written as words. The comment
// beside each is in Arm's syntax, with the destination first.

// opcodes holds the encodings for four 32-bit lanes, with every register 0.
var opcodes = map[string]uint32{
	"fadd":  0x4e20d400,
	"fsub":  0x4ea0d400,
	"fmul":  0x6e20dc00,
	"fdiv":  0x6e20fc00,
	"fmax":  0x4e20f400,
	"fcmgt": 0x6ea0e400,
	"mul":   0x4ea09c00,
}

// word is an instruction and its text.
type word struct {
	bits uint32
	text string
}

func registerBits(dst, a, b vec) uint32 { return uint32(dst | a<<5 | b<<16) }

func binaryWord(name string, dst, a, b vec) word {
	opcode, ok := opcodes[name]
	if !ok {
		panic("no encoding of " + name)
	}
	return word{opcode | registerBits(dst, a, b), fmt.Sprintf("%s v%d.4s, v%d.4s, v%d.4s", name, dst, a, b)}
}

func sqrtWord(dst, src vec) word {
	return word{0x6ea1f800 | registerBits(dst, src, 0), fmt.Sprintf("fsqrt v%d.4s, v%d.4s", dst, src)}
}

// signWord fills each lane with its sign bit.
func signWord(dst, src vec) word {
	return word{0x4ea0a800 | registerBits(dst, src, 0), fmt.Sprintf("cmlt v%d.4s, v%d.4s, #0", dst, src)}
}

// mulAddLaneWord adds a times one lane of b to dst.
func mulAddLaneWord(dst, a, b vec, lane int) word {
	bits := 0x4f801000 | uint32(lane&1)<<21 | uint32(lane>>1)<<11 | registerBits(dst, a, b)
	return word{bits, fmt.Sprintf("fmla v%d.4s, v%d.4s, v%d.s[%d]", dst, a, b, lane)}
}

// halfOf returns the suffix of a mnemonic that reads the lower or upper half of a register, and that half's
// arrangement as 16-bit lanes.
func halfOf(half int) (suffix, lanes string) {
	if half == 0 {
		return "", "4h"
	}
	return "2", "8h"
}

// widenHalvesWord converts the four f16 values in one half of src.
func widenHalvesWord(dst, src vec, half int) word {
	suffix, lanes := halfOf(half)
	return word{0x0e217800 | uint32(half)<<30 | registerBits(dst, src, 0), fmt.Sprintf("fcvtl%s v%d.4s, v%d.%s", suffix, dst, src, lanes)}
}

// halvesToTopWord moves the four 16-bit values in one half of src to the tops of 32-bit lanes.
func halvesToTopWord(dst, src vec, half int) word {
	suffix, lanes := halfOf(half)
	return word{0x2e613800 | uint32(half)<<30 | registerBits(dst, src, 0), fmt.Sprintf("shll%s v%d.4s, v%d.%s, #16", suffix, dst, src, lanes)}
}

// bytesToTopWord moves the first eight bytes of src to the tops of 16-bit lanes.
func bytesToTopWord(dst, src vec) word {
	return word{0x2e213800 | registerBits(dst, src, 0), fmt.Sprintf("shll v%d.8h, v%d.8b, #8", dst, src)}
}

// signedBytesLeftWord extends the first eight bytes of src to 16 bits with their signs, and shifts them by 0 to 7.
func signedBytesLeftWord(dst, src vec, bits int) word {
	return word{0x0f08a400 | uint32(bits)<<16 | registerBits(dst, src, 0), fmt.Sprintf("sshll v%d.8h, v%d.8b, #%d", dst, src, bits)}
}

// clearTopBitsWord clears some bits in the upper byte of each 16-bit lane.
func clearTopBitsWord(dst vec, bits uint8) word {
	return word{0x6f00b400 | uint32(bits>>5)<<16 | uint32(bits&31)<<5 | uint32(dst), fmt.Sprintf("bic v%d.8h, #%d, lsl #8", dst, bits)}
}

func toFloatWord(dst, src vec) word {
	return word{0x4e21d800 | registerBits(dst, src, 0), fmt.Sprintf("scvtf v%d.4s, v%d.4s", dst, src)}
}

// toIntegerWord rounds ties to even.
func toIntegerWord(dst, src vec) word {
	return word{0x4e21a800 | registerBits(dst, src, 0), fmt.Sprintf("fcvtns v%d.4s, v%d.4s", dst, src)}
}

// signedRightWord shifts 32-bit lanes by 1 to 32.
func signedRightWord(dst, src vec, bits int) word {
	return word{0x4f000400 | uint32(64-bits)<<16 | registerBits(dst, src, 0), fmt.Sprintf("sshr v%d.4s, v%d.4s, #%d", dst, src, bits)}
}

// longProductWord is "smull" or "smlal" on the lanes, of 8 or 16 bits, in one half of a and of b.
func longProductWord(name string, bits int, dst, a, b vec, half int) word {
	opcode := map[string]uint32{"smull": 0x0e20c000, "smlal": 0x0e208000}[name] | uint32(half)<<30 | uint32(bits/16)<<22
	suffix, from := halfOf(half)
	to := "4s"
	if bits == 8 {
		from, to = fmt.Sprint(8<<half, "b"), "8h"
	}
	return word{opcode | registerBits(dst, a, b), fmt.Sprintf("%s%s v%d.%s, v%d.%s, v%d.%[6]s", name, suffix, dst, to, a, from, b)}
}

// addPairsWord adds each two signed 16-bit lanes of src to a lane of dst.
func addPairsWord(dst, src vec) word {
	return word{0x4e606800 | registerBits(dst, src, 0), fmt.Sprintf("sadalp v%d.4s, v%d.8h", dst, src)}
}

// dotLaneWord adds to each lane of dst the dot product of that lane of a and one lane of b, as four signed bytes.
func dotLaneWord(dst, a, b vec, lane int) word {
	bits := 0x4f80e000 | uint32(lane&1)<<21 | uint32(lane>>1)<<11 | registerBits(dst, a, b)
	return word{bits, fmt.Sprintf("sdot v%d.4s, v%d.16b, v%d.4b[%d]", dst, a, b, lane)}
}

func loadIndexedWord(dst vec, base, index gp) word {
	return word{0x3ce06800 | registerBits(dst, vec(base), vec(index)), fmt.Sprintf("ldr q%d, [x%d, x%d]", dst, base, index)}
}

func (m *arm64) word(w word) { m.do("WORD", fmt.Sprintf("$0x%08x // %s", w.bits, w.text)) }
