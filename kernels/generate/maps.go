package main

import "strings"

// mapFunc computes one vector of an element-wise kernel, leaving the result in a.
type mapFunc struct {
	name string
	// operands has a letter for each of A, B and C that it reads: 'v' for a row of values, 's' for one value a row.
	operands string
	body     func(k *kernel, a, b, c vec)
}

func arithmetic(name string) func(k *kernel, a, b, c vec) {
	return func(k *kernel, a, b, _ vec) { k.arith(name, a, a, b) }
}

func multiplyAdd(k *kernel, a, b, c vec) { k.mulAdd(a, a, b, c) }

var mapFuncs = []mapFunc{
	{"copy", "v", func(*kernel, vec, vec, vec) {}},
	{"add", "vv", arithmetic("add")},
	{"add", "vs", arithmetic("add")},
	{"muladd", "vvv", multiplyAdd},
	{"muladd", "vss", multiplyAdd},
}

func mapFamily(f *file) {
	for _, m := range mapFuncs {
		f.list("s.maps[mapKey{%q, %q}] = %s", m.name, m.operands, f.define(m.name+"_"+m.operands+"_f32", "Map", m.write))
	}
}

// Vector registers 0 to 2 hold the operands, and 3 to 9 are free for a function's use.
const (
	mapScalars vec = 10 // Three, for the operands that are one value a row.
	mapLow     vec = 13
	mapHigh    vec = 14
)

func (m mapFunc) write(k *kernel) {
	const y, offset = gp(3), gp(4)
	names := strings.Split("ABC"[:len(m.operands)], "")
	walk, limits := k.columns(field("Columns"), offset, 2), k.loadLimits(mapLow, mapHigh)
	k.mov(y, field("Y"))
	for i, name := range names {
		k.mov(gp(i), field(name))
	}
	k.times(field("Rows"), func() {
		for i, kind := range m.operands {
			if kind == 's' {
				k.broadcast(mapScalars+vec(i), at(gp(i), 0))
			}
		}
		walk(func(s span) {
			for v := range s.count {
				for i, kind := range m.operands {
					if kind == 's' {
						k.load(vec(i), mapScalars+vec(i))
					} else {
						s.read(vec(i), mem{gp(i), offset, 0}, v)
					}
				}
				m.body(k, 0, 1, 2)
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
