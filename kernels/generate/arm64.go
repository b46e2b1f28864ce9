package main

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// arm64 is AArch64 with NEON. General register i is Ri. The assembler expands offsets and integers that no
// instruction holds, through R27.
//
// An operation often takes several instructions and a vector register of its own, and which registers are free
// is known only once the kernel is whole. So each operation first stands in the body as one line, which also keeps
// it in one piece through interleave, and leave replaces those lines by instructions.
type arm64 struct {
	k          *kernel
	operations []operation
	named      map[vec]bool // The vector registers that the kernel uses.

	// While an operation is being written:
	busy     []vec   // Its operands and temporaries.
	borrowed []vec   // The temporaries that the kernel uses too.
	slots    []local // Where those are saved.
}

type operation struct {
	vectors []vec
	write   func()
}

const (
	armParams  = "R12"
	armTail    = "R13" // The count that setTail was given.
	armAddress = "R14"
	armFirst   = "R15" // Two temporaries for integers.
	armSecond  = "R16"
)

const operationMark = "@"

func newARM64(k *kernel) machine { return &arm64{k: k, named: map[vec]bool{}} }

// later adds an operation. The operands must include every vector register that it names.
func (m *arm64) later(write func(), operands ...operand) {
	op := operation{write: write}
	for _, o := range operands {
		if v, ok := o.(vec); ok {
			if v < 0 || int(v) >= m.k.vectors {
				panic(fmt.Sprintf("%s has no vector register %d", m.k.isa, v))
			}
			op.vectors, m.named[v] = append(op.vectors, v), true
		}
	}
	fmt.Fprintf(&m.k.body, "%s%d\n", operationMark, len(m.operations))
	m.operations = append(m.operations, op)
}

func (m *arm64) enter() { m.do("MOVD", "p+0(FP)", armParams) }

func (m *arm64) leave() {
	outline := bytes.Clone(m.k.body.Bytes())
	m.k.body.Reset()
	for line := range strings.Lines(string(outline)) {
		i, err := strconv.Atoi(strings.TrimSpace(strings.TrimPrefix(line, operationMark)))
		if err != nil {
			m.k.body.WriteString(line)
			continue
		}
		m.busy, m.borrowed = m.operations[i].vectors, nil
		m.operations[i].write()
		for slot, v := range m.borrowed {
			m.do("FMOVQ", m.place(m.slots[slot]), whole(v))
		}
	}
	m.do("RET")
}

// temporary returns a vector register for the rest of this operation. If the kernel leaves none free, one is
// saved now and restored afterwards.
func (m *arm64) temporary() vec {
	for _, borrow := range []bool{false, true} {
		for v := vec(m.k.vectors - 1); v >= 0; v-- {
			if slices.Contains(m.busy, v) || m.named[v] != borrow {
				continue
			}
			if borrow {
				if len(m.slots) == len(m.borrowed) {
					m.slots = append(m.slots, m.k.reserve(m.k.width()))
				}
				m.do("FMOVQ", whole(v), m.place(m.slots[len(m.borrowed)]))
				m.borrowed = append(m.borrowed, v)
			}
			m.busy = append(m.busy, v)
			return v
		}
	}
	panic("one operation uses every vector register")
}

// do writes an instruction, with its operands in the assembler's order: the destination last.
func (m *arm64) do(mnemonic string, operands ...string) { m.k.emit(mnemonic, operands...) }

func general(r gp) string {
	if r < 0 || r > 11 {
		panic(fmt.Sprint("there is no general register ", int(r)))
	}
	return fmt.Sprint("R", int(r))
}

// split returns the address of o as a register and an offset. It may use armAddress.
func (m *arm64) split(o operand) (base, offset string) {
	switch o := o.(type) {
	case mem:
		if o.index == 0 {
			return general(o.base), fmt.Sprint(o.offset)
		}
		m.do("ADD", general(o.index), general(o.base), armAddress)
		return armAddress, fmt.Sprint(o.offset)
	case field:
		return armParams, fmt.Sprintf("%s_%s", m.k.params, o)
	case local:
		return "RSP", fmt.Sprint(int(o) + 8) // The link register lies below the frame.
	case lit:
		m.do("MOVD", "$"+m.k.symbol(o), armAddress)
		return armAddress, "0"
	}
	panic(fmt.Sprintf("%#v is not in memory", o))
}

// place returns o as the operand of a load or a store. It may use armAddress.
func (m *arm64) place(o operand) string {
	base, offset := m.split(o)
	return fmt.Sprintf("%s(%s)", offset, base)
}

// point sets a register to the address of o.
func (m *arm64) point(register string, o operand) {
	if base, offset := m.split(o); offset != "0" {
		m.do("ADD", "$"+offset, base, register)
	} else if base != register {
		m.do("MOVD", base, register)
	}
}

// fetch copies an integer to a register.
func (m *arm64) fetch(register string, o operand) {
	switch o.(type) {
	case gp, imm:
		m.do("MOVD", m.scalar(o, ""), register)
	default:
		m.do("MOVD", m.place(o), register)
	}
}

// register returns the register that holds o: its own, or else spare.
func (m *arm64) register(o operand, spare string) string {
	if r, ok := o.(gp); ok {
		return general(r)
	}
	m.fetch(spare, o)
	return spare
}

// scalar is register for an instruction that also takes a constant.
func (m *arm64) scalar(o operand, spare string) string {
	if n, ok := o.(imm); ok {
		return fmt.Sprint("$", int(n))
	}
	return m.register(o, spare)
}

func (m *arm64) mov(dst, src operand) {
	m.later(func() {
		if r, ok := dst.(gp); ok {
			m.fetch(general(r), src)
		} else {
			m.do("MOVD", m.register(src, armFirst), m.place(dst))
		}
	})
}

// update applies an instruction to dst, which may be in memory.
func (m *arm64) update(mnemonic string, dst, src operand) {
	m.later(func() {
		r := m.register(dst, armFirst)
		if m.do(mnemonic, m.scalar(src, armSecond), r); r == armFirst {
			m.do("MOVD", r, m.place(dst))
		}
	})
}

func (m *arm64) add(dst, src operand)      { m.update("ADD", dst, src) }
func (m *arm64) sub(dst, src operand)      { m.update("SUB", dst, src) }
func (m *arm64) and(dst gp, bits imm)      { m.update("AND", dst, bits) }
func (m *arm64) address(dst gp, o operand) { m.later(func() { m.point(general(dst), o) }) }
func (m *arm64) jump(to label)             { m.do("B", string(to)) }

func (m *arm64) mul(dst gp, src operand) {
	m.later(func() { m.do("MUL", m.register(src, armFirst), general(dst)) })
}

func (m *arm64) pixel(dst gp, entry mem, base, stride, outside operand) {
	m.later(func() {
		m.do("MOVW", m.place(entry), armFirst)
		m.do("CMP", "$0", armFirst)
		m.do("MUL", m.register(stride, armSecond), armFirst)
		m.do("ADD", m.scalar(base, armSecond), armFirst)
		m.do("CSEL", "LT", m.register(outside, armSecond), armFirst, general(dst))
	})
}

func (m *arm64) jumpIf(a operand, c cond, b operand, to label) {
	m.later(func() {
		m.do("CMP", m.scalar(b, armSecond), m.register(a, armFirst))
		m.do("B"+string(c), string(to))
	})
}

func (m *arm64) prefetch(level int, line mem) {
	m.later(func() {
		place := "(" + armAddress + ")"
		if line.index == 0 && line.offset >= 0 && line.offset < 256 && line.offset%8 == 0 {
			place = m.place(line)
		} else { // The assembler expands no offset of this instruction.
			m.point(armAddress, line)
		}
		m.do("PRFM", place, fmt.Sprintf("PLDL%dKEEP", level))
	})
}
