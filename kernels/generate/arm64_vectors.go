package main

import "fmt"

// The assembler's names for a vector register, and for its parts.
func whole(v vec) string       { return fmt.Sprint("F", int(v)) }
func asBytes(v vec) string     { return fmt.Sprintf("V%d.B16", v) }
func asLanes(v vec) string     { return fmt.Sprintf("V%d.S4", v) }
func asPairs(v vec) string     { return fmt.Sprintf("V%d.D2", v) }
func lane(v vec, i int) string { return fmt.Sprintf("V%d.S[%d]", v, i) }

// copy sets dst to src.
func (m *arm64) copy(dst vec, src operand) {
	v, inRegister := src.(vec)
	switch o, _ := src.(mem); {
	case o.index != 0 && o.offset == 0:
		m.word(loadIndexedWord(dst, o.base, o.index))
	case !inRegister:
		m.do("FMOVQ", m.place(src), whole(dst))
	case v != dst:
		m.do("VMOV", asBytes(v), asBytes(dst))
	}
}

// vector returns a register that holds o.
func (m *arm64) vector(o operand) vec {
	v, ok := o.(vec)
	if !ok {
		v = m.temporary()
		m.copy(v, o)
	}
	return v
}

func (m *arm64) clear(v vec) { m.do("VMOVI", "$0", asBytes(v)) }

func (m *arm64) load(dst vec, src operand) { m.later(func() { m.copy(dst, src) }, dst, src) }
func (m *arm64) zero(dst vec)              { m.later(func() { m.clear(dst) }, dst) }
func (m *arm64) sqrt(dst, src vec)         { m.later(func() { m.word(sqrtWord(dst, src)) }, dst, src) }

func (m *arm64) store(dst operand, src vec) {
	if v, ok := dst.(vec); ok {
		m.load(v, src)
		return
	}
	m.later(func() { m.do("FMOVQ", whole(src), m.place(dst)) }, src)
}

func (m *arm64) broadcast(dst vec, src operand) {
	m.later(func() {
		if v, ok := src.(vec); ok {
			m.do("VDUP", lane(v, 0), asLanes(dst))
			return
		}
		m.point(armAddress, src)
		m.do("VLD1R", "("+armAddress+")", "["+asLanes(dst)+"]")
	}, dst, src)
}

func (m *arm64) setTail(count gp) { m.later(func() { m.fetch(armTail, count) }) }

// walkTail handles lanes in the order given, up to the first for which the tail's count meets stop.
// NEON has no masked loads or stores.
func (m *arm64) walkTail(lanes []int, stop string, handle func(i int)) {
	end := m.k.newLabel()
	for _, i := range lanes {
		m.do("CMP", fmt.Sprint("$", i), armTail)
		m.do("B"+stop, string(end))
		handle(i)
	}
	m.k.mark(end)
}

const nextLane = "4(" + armAddress + ")"

func (m *arm64) loadTail(dst vec, src mem) {
	m.later(func() {
		m.point(armAddress, src)
		m.clear(dst)
		m.walkTail([]int{0, 1, 2}, "LE", func(i int) { m.do("VLD1.P", nextLane, lane(dst, i)) })
	}, dst)
}

func (m *arm64) storeTail(dst mem, src vec) {
	m.later(func() {
		m.point(armAddress, dst)
		m.walkTail([]int{0, 1, 2}, "LE", func(i int) { m.do("VST1.P", lane(src, i), nextLane) })
	}, src)
}

func (m *arm64) fillTail(v, filler vec) {
	m.later(func() {
		m.walkTail([]int{3, 2, 1, 0}, "GT", func(i int) { m.do("VMOV", lane(filler, i), lane(v, i)) })
	}, v, filler)
}

func (m *arm64) arith(name string, dst, a vec, b operand) {
	m.later(func() {
		b := m.vector(b)
		if name != "max" && name != "min" {
			m.word(binaryWord("f"+name, dst, a, b))
			return
		}
		// FMAX gives NaN and FMAXNM the other source, so neither always gives b.
		wins := m.temporary() // The lanes to take from a.
		if name == "max" {
			m.word(binaryWord("fcmgt", wins, a, b))
		} else {
			m.word(binaryWord("fcmgt", wins, b, a))
		}
		if dst == a {
			m.do("VBIF", asBytes(wins), asBytes(b), asBytes(dst))
			return
		}
		m.copy(dst, b)
		m.do("VBIT", asBytes(wins), asBytes(a), asBytes(dst))
	}, dst, a, b)
}

func (m *arm64) mulAdd(dst, a vec, b, c operand) {
	m.later(func() {
		b, sum := m.vector(b), dst
		if c != dst && (a == dst || b == dst) {
			sum = m.temporary()
		}
		m.copy(sum, c)
		m.do("VFMLA", asLanes(b), asLanes(a), asLanes(sum))
		m.copy(dst, sum)
	}, dst, a, b, c)
}

func (m *arm64) maxNaN(dst vec, src operand, _ vec) {
	m.later(func() { m.word(binaryWord("fmax", dst, dst, m.vector(src))) }, dst, src)
}

func (m *arm64) bitwise(name string, dst, a vec, b operand) {
	mnemonic, ok := map[string]string{"and": "VAND", "or": "VORR", "xor": "VEOR"}[name]
	if !ok {
		panic("no bitwise operation is named " + name)
	}
	m.later(func() { m.do(mnemonic, asBytes(m.vector(b)), asBytes(a), asBytes(dst)) }, dst, a, b)
}

func (m *arm64) shift(mnemonic string, dst, src vec, bits imm) {
	m.later(func() {
		switch {
		case bits == 0:
			m.copy(dst, src)
		case bits >= 32:
			m.clear(dst)
		default:
			m.do(mnemonic, fmt.Sprint("$", int(bits)), asLanes(src), asLanes(dst))
		}
	}, dst, src)
}

func (m *arm64) shiftLeft(dst, src vec, bits imm)  { m.shift("VSHL", dst, src, bits) }
func (m *arm64) shiftRight(dst, src vec, bits imm) { m.shift("VUSHR", dst, src, bits) }

func (m *arm64) choose(dst, src, sign vec) {
	m.later(func() {
		mask := m.temporary()
		m.word(signWord(mask, sign))
		m.do("VBIT", asBytes(mask), asBytes(src), asBytes(dst))
	}, dst, src, sign)
}

func (m *arm64) swapLanes(dst, src vec, distance int) {
	m.later(func() {
		if distance == 1 {
			m.do("VREV64", asLanes(src), asLanes(dst))
		} else {
			m.do("VEXT", "$8", asBytes(src), asBytes(src), asBytes(dst))
		}
	}, dst, src)
}

func (m *arm64) storeLane(dst mem, src vec) {
	m.later(func() { m.do("FMOVS", whole(src), m.place(dst)) }, src)
}

// A vector is one quad.
func (m *arm64) loadQuad(dst vec, _ int, src mem)  { m.load(dst, src) }
func (m *arm64) storeQuad(dst mem, src vec, _ int) { m.store(dst, src) }
func (m *arm64) storeFirst(dst mem, src vec)       { m.storeLane(dst, src) }

func (m *arm64) transposeQuads(first vec) {
	zip := func(as func(vec) string, low, high, a, b vec) {
		m.later(func() {
			m.do("VZIP1", as(b), as(a), as(low))
			m.do("VZIP2", as(b), as(a), as(high))
		}, low, high, a, b)
	}
	spare := first + 4
	for i := vec(0); i < 4; i += 2 {
		zip(asLanes, spare+i, spare+i+1, first+i, first+i+1)
	}
	for i := range vec(2) {
		zip(asPairs, first+2*i, first+2*i+1, spare+i, spare+i+2)
	}
}

func (m *arm64) loadLane(dst vec, src mem) {
	m.later(func() { m.do("FMOVS", m.place(src), whole(dst)) }, dst)
}

func (m *arm64) mulAddLane(dst, a, b vec, lane int) {
	m.later(func() { m.word(mulAddLaneWord(dst, a, b, lane)) }, dst, a, b)
}
