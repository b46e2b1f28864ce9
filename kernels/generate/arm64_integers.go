package main

import "fmt"

// asIntegers names a register as lanes of 8, 16 or 32 bits.
func asIntegers(v vec, bits int) string {
	return fmt.Sprintf("V%d.%s", v, map[int]string{8: "B16", 16: "H8", 32: "S4"}[bits])
}

// asLowIntegers names the lower half of a register as lanes of 8 or 16 bits.
func asLowIntegers(v vec, bits int) string {
	return fmt.Sprintf("V%d.%s", v, map[int]string{8: "B8", 16: "H4"}[bits])
}

// laterWord adds an operation that is one word.
func (m *arm64) laterWord(w word, operands ...operand) { m.later(func() { m.word(w) }, operands...) }

// extend doubles the size of the unsigned lanes in the lower half of v.
func (m *arm64) extend(v vec, bits int) { m.do("VUXTL", asLowIntegers(v, bits), asIntegers(v, 2*bits)) }

// unzip takes the even lanes of src, or with odd 1 the odd ones, into each half of dst.
func (m *arm64) unzip(dst, src vec, bits, odd int) {
	m.do(fmt.Sprint("VUZP", 1+odd), asIntegers(src, bits), asIntegers(src, bits), asIntegers(dst, bits))
}

func (m *arm64) setByteTail(count gp) { m.setTail(count) }

const nextByte = "1(" + armAddress + ")"

func byteLane(v vec, i int) string { return fmt.Sprintf("V%d.B[%d]", v, i) }

func (m *arm64) loadBytes(dst vec, src mem, tail bool) {
	m.later(func() {
		if tail {
			m.point(armAddress, src)
			m.clear(dst)
			m.walkTail([]int{0, 1, 2}, "LE", func(i int) { m.do("VLD1.P", nextByte, byteLane(dst, 4*i)) })
			return
		}
		m.do("FMOVS", m.place(src), whole(dst))
		m.extend(dst, 8)
		m.extend(dst, 16)
	}, dst)
}

func (m *arm64) storeBytes(dst mem, src vec, tail bool) {
	m.later(func() {
		if tail {
			m.point(armAddress, dst)
			m.walkTail([]int{0, 1, 2}, "LE", func(i int) { m.do("VST1.P", byteLane(src, 4*i), nextByte) })
			return
		}
		m.unzip(src, src, 16, 0)
		m.unzip(src, src, 8, 0)
		m.do("FMOVS", whole(src), m.place(dst))
	}, src)
}

func (m *arm64) loadBytesAsHalves(dst vec, src mem) {
	m.later(func() {
		m.do("FMOVD", m.place(src), whole(dst))
		m.extend(dst, 8)
	}, dst)
}

func (m *arm64) toFloat(dst, src vec)   { m.laterWord(toFloatWord(dst, src), dst, src) }
func (m *arm64) toInteger(dst, src vec) { m.laterWord(toIntegerWord(dst, src), dst, src) }

func (m *arm64) integer(name string, bits int, dst, a vec, b operand) {
	m.later(func() {
		b := m.vector(b)
		if name == "mul" {
			m.word(binaryWord(name, dst, a, b))
			return
		}
		mnemonic := map[string]string{"add": "VADD", "sub": "VSUB", "max": "VUMAX"}[name]
		m.do(mnemonic, asIntegers(b, bits), asIntegers(a, bits), asIntegers(dst, bits))
	}, dst, a, b)
}

func (m *arm64) shiftInteger(bits int, dst, src vec, by int) {
	if by < 0 {
		m.laterWord(signedRightWord(dst, src, -by), dst, src)
		return
	}
	m.later(func() { m.do("VSHL", fmt.Sprint("$", by), asIntegers(src, bits), asIntegers(dst, bits)) }, dst, src)
}
