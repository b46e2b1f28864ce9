package main

import "strings"

// mapFunc computes one vector of an element-wise kernel, leaving the result in a. It may overwrite
// registers 3 to 9, but neither b nor c.
type mapFunc struct {
	name string
	// Each form has a letter for each of A, B and C that it reads: 'v' for a row of values, 's' for one value a row.
	forms string
	body  func(k *kernel, a, b, c vec)
}

func arithmetic(name string) func(k *kernel, a, b, c vec) {
	return func(k *kernel, a, b, _ vec) { k.arith(name, a, a, b) }
}

var mapFuncs = []mapFunc{
	{"copy", "v", func(*kernel, vec, vec, vec) {}},
	{"add", "vv vs", arithmetic("add")},
	{"sub", "vv vs sv", arithmetic("sub")},
	{"mul", "vv vs", arithmetic("mul")},
	{"div", "vv vs sv", arithmetic("div")},
	{"muladd", "vvv vss", func(k *kernel, a, b, c vec) { k.mulAdd(a, a, b, c) }},
	{"abs", "v", func(k *kernel, a, _, _ vec) { k.bitwise("and", a, a, ^signBit) }},
	{"sqrt", "v", func(k *kernel, a, _, _ vec) { k.sqrt(a, a) }},
	{"max", "vv vs", func(k *kernel, a, b, _ vec) { k.maxNaN(a, b, 3) }},
	{"min", "vv vs", func(k *kernel, a, b, _ vec) {
		k.bitwise("xor", a, a, signBit)
		k.bitwise("xor", 4, b, signBit)
		k.maxNaN(a, vec(4), 3)
		k.bitwise("xor", a, a, signBit)
	}},
	{"cube", "v", func(k *kernel, a, _, _ vec) {
		k.arith("mul", 3, a, a)
		k.arith("mul", a, a, vec(3))
	}},
	{"leaky", "vv vs", func(k *kernel, a, slope, _ vec) {
		k.arith("mul", 3, a, slope)
		k.choose(a, 3, a)
	}},
	{"elu", "vvv vss", func(k *kernel, a, above, below vec) {
		k.load(3, a)
		k.exp(3, 4, 5)
		k.arith("sub", 3, 3, float(1))
		k.arith("mul", 3, 3, below)
		k.load(4, a)
		k.arith("mul", a, a, above)
		k.choose(a, 3, 4)
	}},
}

// curve is a function of one operand that takes a long chain of instructions, so that its kernel must work
// on several vectors at once. It uses so many registers, from x on.
type curve struct {
	name      string
	registers int
	body      func(k *kernel, x vec)
}

var curves = []curve{
	{"exp", 3, func(k *kernel, x vec) { k.exp(x, x+1, x+2) }},
	{"sigmoid", 3, func(k *kernel, x vec) { k.sigmoid(x, x+1, x+2) }},
	{"tanh", 3, func(k *kernel, x vec) { k.tanh(x, x+1, x+2) }},
	{"erf", 3, func(k *kernel, x vec) { k.erf(x, x+1, x+2) }},
	{"gelu", 3, func(k *kernel, x vec) { k.gelu(x, x+1, x+2) }},
	{"gelutanh", 3, func(k *kernel, x vec) { k.geluTanh(x, x+1, x+2) }},
	{"silu", 4, func(k *kernel, x vec) { k.silu(x, x+1, x+2, x+3) }},
	{"mish", 4, func(k *kernel, x vec) { k.mish(x, x+1, x+2, x+3) }},
	{"hardswish", 2, func(k *kernel, x vec) { k.hardSwish(x, x+1) }},
}

func mapFamily(f *file) {
	list := func(name, form string, write func(*kernel)) {
		f.list("s.maps[mapKey{%q, %q}] = %s", name, form, f.define(name+"_"+form+"_f32", "Map", write))
	}
	for _, m := range mapFuncs {
		for form := range strings.FieldsSeq(m.forms) {
			list(m.name, form, func(k *kernel) { m.write(k, form) })
		}
	}
	for _, c := range curves {
		list(c.name, "v", c.write)
	}
}

func (m mapFunc) write(k *kernel, form string) {
	const (
		y, offset          = gp(3), gp(4)
		scalars, low, high = vec(10), vec(13), vec(14)
	)
	names := strings.Split("ABC"[:len(form)], "")
	walk, limits := k.columns(field("Columns"), offset, 2), k.loadLimits(low, high)
	k.mov(y, field("Y"))
	for i, name := range names {
		k.mov(gp(i), field(name))
	}
	k.times(field("Rows"), func() {
		for i, kind := range form {
			if kind == 's' {
				k.broadcast(scalars+vec(i), at(gp(i), 0))
			}
		}
		walk(func(s span) {
			for v := range s.count {
				in := []vec{0, 1, 2}
				for i, kind := range form {
					switch {
					case kind == 'v':
						s.read(in[i], mem{gp(i), offset, 0}, v)
					case i == 0:
						k.load(0, scalars)
					default:
						in[i] += scalars
					}
				}
				m.body(k, in[0], in[1], in[2])
				limits.clamp(0)
				s.write(mem{y, offset, 0}, v, 0)
			}
		})
		k.add(y, field("YStride"))
		for i, name := range names {
			k.add(gp(i), field(name+"Stride"))
		}
	})
}

// write takes its several vectors from as many rows while there are enough, which serves narrow rows as well
// as wide ones, and then from along each row that is left.
func (c curve) write(k *kernel) {
	const x, y, offset, rows = gp(0), gp(4), gp(8), gp(9) // x and y are the first of a register for each row.
	group := min(4, (k.vectors-3)/c.registers)
	limits := k.loadLimits(vec(k.vectors-3), vec(k.vectors-2))
	pass := func(height, unroll int) func() {
		walk := k.columns(field("Columns"), offset, unroll)
		return func() {
			for r := range gp(height - 1) {
				k.mov(x+r+1, x+r)
				k.add(x+r+1, field("AStride"))
				k.mov(y+r+1, y+r)
				k.add(y+r+1, field("YStride"))
			}
			walk(func(s span) {
				var slots []vec
				for i := range height * s.count {
					slots = append(slots, vec(i*c.registers))
					s.read(slots[i], mem{x + gp(i%height), offset, 0}, i/height)
				}
				k.interleave(len(slots), func(i int) {
					c.body(k, slots[i])
					limits.clamp(slots[i])
				})
				for i, v := range slots {
					s.write(mem{y + gp(i%height), offset, 0}, i/height, v)
				}
			})
			for _, step := range []struct {
				first  gp
				stride field
			}{{x, "AStride"}, {y, "YStride"}} {
				if height > 1 {
					k.mov(step.first, step.first+gp(height-1))
				}
				k.add(step.first, step.stride)
			}
			k.sub(rows, imm(height))
		}
	}
	k.mov(x, field("A"))
	k.mov(y, field("Y"))
	k.mov(rows, field("Rows"))
	k.unless(rows, lt, imm(group), func() { k.repeat(pass(group, 1), rows, gt, imm(group-1)) })
	k.unless(rows, eq, imm(0), func() { k.repeat(pass(1, group), rows, gt, imm(0)) })
}
