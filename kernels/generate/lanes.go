package main

import (
	"fmt"
	"math"
)

// laneMachine is the part of a machine that reductions along a row need.
type laneMachine interface {
	// swapLanes sets lane i of dst to lane i^distance of src. The distance is a power of two.
	swapLanes(dst, src vec, distance int)
	// storeLane stores the first lane.
	storeLane(dst mem, src vec)
	// fillTail copies filler to the lanes of v that a tail lacks. It may overwrite the last vector register.
	fillTail(v, filler vec)
	// shiftRight shifts the 32 bits of each lane, and brings in zeros.
	shiftRight(dst, src vec, bits imm)
}

func (x *x86) swapLanes(dst, src vec, distance int) {
	const neighbours, pairs = imm(0b10_11_00_01), imm(0b01_00_11_10) // Of four things.
	switch {
	case distance == 1:
		x.do("VPERMILPS", neighbours, src, dst)
	case distance == 2:
		x.do("VPERMILPS", pairs, src, dst)
	case !x.wide:
		x.do("VPERM2F128", imm(1), src, src, dst)
	case distance == 4:
		x.do("VSHUFF32X4", neighbours, src, src, dst)
	default:
		x.do("VSHUFF32X4", pairs, src, src, dst)
	}
}

func (x *x86) storeLane(dst mem, src vec)        { x.do("VMOVSS", fmt.Sprint("X", int(src)), dst) }
func (x *x86) shiftRight(dst, src vec, bits imm) { x.do("VPSRLD", bits, src, dst) }

func (x *x86) fillTail(v, filler vec) {
	if x.wide {
		x.do("VBLENDMPS", v, filler, "K1", v)
		return
	}
	x.load(15, x.mask)
	x.do("VBLENDVPS", vec(15), v, filler, v)
}

// fill gives the lanes that a tail lacks the value x. It overwrites spare.
func (s span) fill(v vec, x float64, spare vec) {
	if s.tail {
		s.load(spare, float(x))
		s.fillTail(v, spare)
	}
}

// rowUnroll is how many vectors a walk along a row takes at once, and how many totals it keeps.
const rowUnroll = 4

// resetTotals sets rowUnroll registers to x.
func (k *kernel) resetTotals(first vec, x float64) {
	for i := range vec(rowUnroll) {
		k.load(first+i, float(x))
	}
}

// mergeTotals combines all the lanes of rowUnroll registers, and leaves the result in each lane of the first.
func (k *kernel) mergeTotals(first vec, combine func(total, x vec)) {
	combine(first, first+1)
	combine(first+2, first+3)
	combine(first, first+2)
	k.mergeLanes(first, first+1, combine)
}

// mergeLanes leaves the combination of v's lanes in each of them. It overwrites spare.
func (k *kernel) mergeLanes(v, spare vec, combine func(total, x vec)) {
	for distance := k.lanes / 2; distance > 0; distance /= 2 {
		k.swapLanes(spare, v, distance)
		combine(v, spare)
	}
}

func (k *kernel) accumulate(total, x vec) { k.arith("add", total, total, x) }

// positiveLog replaces x, a positive and normal number or NaN, by its logarithm. It overwrites t, u and v.
func (k *kernel) positiveLog(x, t, u, v vec) {
	k.shiftRight(v, x, 23)
	k.bitwise("or", v, v, float(1<<23))
	k.arith("sub", v, v, float(1<<23+127)) // The exponent.
	k.mulAdd(v, x, float(0), v)            // Keeps a NaN.
	k.bitwise("and", x, x, lit(1<<23-1))
	k.bitwise("or", x, x, float(1))
	// The logarithm of this mantissa m is 2 * atanh((m - 1) / (m + 1)).
	k.arith("add", t, x, float(1))
	k.arith("sub", x, x, float(1))
	k.arith("div", x, x, t)
	k.arith("mul", t, x, x)
	k.polynomial(u, t, 2, 2.0/3, 2.0/5, 2.0/7, 2.0/9, 2.0/11, 2.0/13)
	k.arith("mul", x, x, u)
	k.mulAdd(x, v, float(math.Ln2), x)
}
