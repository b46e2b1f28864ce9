package main

// The operands of the machine that kernels are written for.
type (
	gp  int // A general register, 0 to 11.
	vec int // A vector register.
	imm int // An integer.
	// lit is a vector with the same 32 bits in every lane. It may stand as an instruction's last source.
	lit uint32
	// mem is the memory at base + index + offset. An index of 0 means none.
	mem struct {
		base, index gp
		offset      int
	}
	// field is a field of the kernel's parameter struct, by its Go name.
	field string
	// local is the memory at an offset in the kernel's frame.
	local int
	// operand is any of the above.
	operand any
	label   string
)

// A comparison of signed integers.
type cond string

const (
	eq cond = "EQ"
	ne cond = "NE"
	lt cond = "LT"
	gt cond = "GT"
)

// machine is an instruction set. Destinations come first.
type machine interface {
	laneMachine

	quads

	enter()
	leave()

	mov(dst, src operand)
	add(dst, src operand)
	sub(dst, src operand)
	mul(dst gp, src operand)
	and(dst gp, bits imm)
	// address sets dst to the address of m.
	address(dst gp, m operand)
	// pixel sets dst to base + stride * the int32 at entry, or to outside if that is negative.
	pixel(dst gp, entry mem, base, stride, outside operand)
	jump(to label)
	jumpIf(a operand, c cond, b operand, to label)
	// prefetch brings a line into the first or second level of the cache.
	prefetch(level int, m mem)

	// setTail says how many lanes, fewer than all, loadTail and storeTail touch.
	// Those two may overwrite the last vector register.
	setTail(count gp)
	load(dst vec, src operand)
	store(dst operand, src vec)
	loadTail(dst vec, src mem)
	storeTail(dst mem, src vec)
	broadcast(dst vec, src operand)
	zero(dst vec)
	// arith is "add", "sub", "mul", "div", "max" or "min". The last two give b if either source is NaN.
	arith(name string, dst, a vec, b operand)
	// mulAdd sets dst to a*b + c.
	mulAdd(dst, a vec, b, c operand)
	// maxNaN sets dst to the larger of dst and src, or to NaN if either is. It overwrites spare.
	maxNaN(dst vec, src operand, spare vec)
	sqrt(dst, src vec)
	// bitwise is "and", "or" or "xor".
	bitwise(name string, dst, a vec, b operand)
	// shiftLeft shifts the 32 bits of each lane.
	shiftLeft(dst, src vec, bits imm)
	// choose copies src to dst in the lanes where the sign bit of sign is set.
	choose(dst, src, sign vec)
}

func at(base gp, offset int) mem { return mem{base: base, offset: offset} }
