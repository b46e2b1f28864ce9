package main

import "fmt"

// NEON multiplies only bytes that are both signed, or both unsigned, so its kernels take 128 from those of A.
// Two such products fit 16 bits unless both weights are -128, which "BytePairs" rules out.
var neonDots = []extension{
	{"neon", []product{{"BytePairs", "u8s8_pairs", 4, 128}, {"Bytes", "u8s8", 4, 128}, {"Words", "s16", 4, 0}}},
	{"neondot", []product{{"Bytes", "u8s8", 4, 128}}},
}

// After the sums and four registers for B come four for A, four for products, and the bytes' sign bits.
func (t dotTile) armRegisters() (b, a, products, signs vec) {
	return t.spare(0), t.spare(4), t.spare(8), t.spare(12)
}

func (m *arm64) beginDots(t dotTile) {
	if _, _, _, signs := t.armRegisters(); t.offset != 0 {
		m.later(func() { m.do("VMOVI", fmt.Sprint("$", t.offset), asBytes(signs)) }, signs)
	}
}

func (m *arm64) dot(t dotTile, steps int) {
	if m.k.isa == "neondot" {
		m.dotByLanes(t, steps)
		return
	}
	for step := range steps {
		m.longProducts(t, step)
	}
}

// dotByLanes keeps up to four words of each row of A in a register, of which SDOT takes one lane.
func (m *arm64) dotByLanes(t dotTile, steps int) {
	b, a, _, signs := t.armRegisters()
	for row := range t.rows {
		words := a + vec(row)
		if from := (mem{gp(row), gemmDepth, 0}); steps == 1 {
			m.loadLane(words, from)
		} else {
			m.load(words, from)
		}
		m.bitwise("xor", words, words, signs)
	}
	for step := range steps {
		for v := range t.vectors {
			m.load(b+vec(v), at(gemmB, (step*t.vectors+v)*t.width()))
		}
		t.each(func(sum vec, row, v int) {
			m.laterWord(dotLaneWord(sum, b+vec(v), a+vec(row), step), sum, b+vec(v), a+vec(row))
		})
	}
}

// longProducts multiplies by one row of B with instructions that double the size of their lanes. It parts the
// even values of each word from the odd ones, so that two vectors of B fill the halves of two registers.
func (m *arm64) longProducts(t dotTile, step int) {
	b, a, products, signs := t.armRegisters()
	bits := 8
	if t.family == "Words" {
		bits = 16
	}
	for v := 0; v < t.vectors; v += 2 {
		even, name := b+vec(v), asIntegers
		if v+1 == t.vectors {
			name = asLowIntegers
		}
		m.later(func() {
			m.point(armAddress, at(gemmB, (step*t.vectors+v)*t.width()))
			m.do("VLD2", "("+armAddress+")", fmt.Sprintf("[%s, %s]", name(even, bits), name(even+1, bits)))
		}, even, even+1)
	}
	for row := range t.rows {
		a := a + vec(row%2*2)
		if m.broadcast(a, mem{gp(row), gemmDepth, 4 * step}); t.offset != 0 {
			m.bitwise("xor", a, a, signs)
		}
		m.later(func() {
			m.unzip(a+1, a, bits, 1)
			m.unzip(a, a, bits, 0)
		}, a, a+1)
		multiply := func(name string, first, odd vec) {
			for v := range vec(t.vectors) {
				m.laterWord(longProductWord(name, bits, first+v, b+v&^1+odd, a+odd, int(v&1)), first+v, b+v&^1+odd, a+odd)
			}
		}
		sums := t.sum(row, 0)
		addPairs := func() {
			for v := range vec(t.vectors) {
				m.laterWord(addPairsWord(sums+v, products+v), sums+v, products+v)
			}
		}
		switch t.family {
		case "Words":
			multiply("smlal", sums, 0)
			multiply("smlal", sums, 1)
		case "BytePairs":
			multiply("smull", products, 0)
			multiply("smlal", products, 1)
			addPairs()
		default:
			for odd := range vec(2) {
				multiply("smull", products, odd)
				addPairs()
			}
		}
	}
}
