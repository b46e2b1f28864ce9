package main

import "fmt"

// firstQuad names the low 128 bits of a register.
func firstQuad(v vec) string { return fmt.Sprint("X", v) }

func (x *x86) loadQuad(dst vec, i int, src mem) {
	switch {
	case i == 0:
		x.do("VMOVUPS", src, firstQuad(dst))
	case x.wide:
		x.do("VINSERTF32X4", imm(i), src, dst, dst)
	default:
		x.do("VINSERTF128", imm(i), src, dst, dst)
	}
}

func (x *x86) storeQuad(dst mem, src vec, i int) {
	switch {
	case i == 0:
		x.do("VMOVUPS", firstQuad(src), dst)
	case x.wide:
		x.do("VEXTRACTF32X4", imm(i), src, dst)
	default:
		x.do("VEXTRACTF128", imm(i), src, dst)
	}
}

func (x *x86) storeFirst(dst mem, src vec) { x.do("VMOVSS", firstQuad(src), dst) }

func (x *x86) transposeQuads(first vec) {
	spare := first + 4
	for i := vec(0); i < 4; i += 2 {
		x.do("VUNPCKLPS", first+i+1, first+i, spare+i)
		x.do("VUNPCKHPS", first+i+1, first+i, spare+i+1)
	}
	for i := range vec(2) {
		x.do("VUNPCKLPD", spare+i+2, spare+i, first+2*i)
		x.do("VUNPCKHPD", spare+i+2, spare+i, first+2*i+1)
	}
}
