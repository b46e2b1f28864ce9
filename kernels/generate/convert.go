package main

import "fmt"

// integers is the part of a machine that low-precision kernels need.
type integers interface {
	// setByteTail is setTail for loadBytes and storeBytes.
	setByteTail(count gp)
	// loadBytes extends one unsigned byte into each 32-bit lane, and storeBytes stores the low byte of each
	// lane, which holds 0 to 255. It overwrites src.
	loadBytes(dst vec, src mem, tail bool)
	storeBytes(dst mem, src vec, tail bool)
	// loadBytesAsHalves extends one unsigned byte into each 16-bit lane.
	loadBytesAsHalves(dst vec, src mem)
	// toFloat and toInteger convert signed 32-bit lanes, and round to even.
	toFloat(dst, src vec)
	toInteger(dst, src vec)
	// integer is "add" or "sub" on lanes of 16 or 32 bits, "mul" on 32, or an unsigned "max" on 8.
	integer(name string, bits int, dst, a vec, b operand)
	// shiftInteger multiplies lanes of 16 or 32 bits by 2^by. It is negative only for 32, and rounds down.
	shiftInteger(bits int, dst, src vec, by int)
}

// element is numbered as kernels.Element is.
type element int

const (
	asF32 element = iota
	asU8
	asBF16
	asI32
)

func (e element) String() string { return [...]string{"f32", "u8", "bf16", "i32"}[e] }
func (e element) size() int      { return [...]int{4, 1, 2, 4}[e] }
func (e element) integer() bool  { return e == asU8 || e == asI32 }

// load reads vector v of a row into 32-bit lanes. Integers stay integers.
func (e element) load(s span, dst vec, row mem, v int) {
	row.offset += v * s.lanes * e.size()
	switch e {
	case asU8:
		s.machine.(integers).loadBytes(dst, row, s.tail)
	case asBF16:
		s.machine.(*x86).loadBF16(dst, row, s.tail)
	default:
		s.read(dst, row, 0)
	}
}

func (e element) loadFloats(s span, dst vec, row mem, v int) {
	if e.load(s, dst, row, v); e.integer() {
		s.machine.(integers).toFloat(dst, dst)
	}
}

// limit clamps x, and for bytes rounds it to an integer.
func (e element) limit(l limits, x vec) {
	if e != asU8 {
		l.clamp(x)
		return
	}
	l.arith("max", x, x, l.low)
	l.arith("min", x, x, l.high)
	l.machine.(integers).toInteger(x, x)
}

// storeFrom writes vector v of a row, and overwrites src.
func (e element) storeFrom(s span, src vec, row mem, v int) {
	row.offset += v * s.lanes * e.size()
	switch e {
	case asU8:
		s.machine.(integers).storeBytes(row, src, s.tail)
	case asBF16:
		s.machine.(*x86).storeBF16(row, src, s.tail)
	default:
		s.write(row, 0, src)
	}
}

// conversion has the fields of kernels.Conversion.
type conversion struct {
	from, to  element
	perColumn bool
	residual  bool
	addAs     element
}

var bf16Conversions = []conversion{{from: asBF16}, {to: asBF16}, {to: asBF16, perColumn: true}}

func convertFamily(f *file) {
	list := []conversion{{from: asU8}, {to: asU8}, {asU8, asU8, false, true, asU8}}
	for _, to := range []element{asF32, asU8} {
		list = append(list, conversion{to: to, perColumn: true},
			conversion{asI32, to, true, false, 0}, conversion{asI32, to, true, true, asF32}, conversion{asI32, to, true, true, asU8})
	}
	converters(f, list)
	f.list("s.MaxBytes = %s", f.define("maxpool_u8", "Window", func(k *kernel) {
		reduction{
			start:  func(_ span, sum vec) { k.zero(sum) },
			tap:    func(_ span, sum vec) { k.machine.(integers).integer("max", 8, sum, sum, winInput) },
			finish: func(span, vec) {},
		}.write(k)
	}))
}

func converters(f *file, list []conversion) {
	for _, c := range list {
		name := fmt.Sprintf("convert_%v_%v", c.from, c.to)
		if c.perColumn {
			name += "_columns"
		}
		if c.residual {
			name += fmt.Sprint("_add_", c.addAs)
		}
		f.list("s.addConverter(Conversion{%d, %d, %t, %t, %d}, %s)", int(c.from), int(c.to), c.perColumn, c.residual, int(c.addAs), f.define(name, "Convert", c.write))
	}
}

func (c conversion) write(k *kernel) {
	const (
		offset, rowA, rowAdd, rowC, a, add, out, starts, scales, biases = gp(1), gp(2), gp(3), gp(4), gp(5), gp(6), gp(7), gp(8), gp(9), gp(10)
		unroll                                                          = 4
		spare, start, scale, bias, addScale, level, low, high           = vec(4), vec(5), vec(6), vec(7), vec(8), vec(9), vec(10), vec(11)
	)
	ints := k.machine.(integers)
	walk, limits := k.columns(field("Columns"), offset, unroll), k.loadLimits(low, high)
	ints.setByteTail(offset)
	k.broadcast(addScale, field("AddScale"))
	k.broadcast(level, field("Level"))
	// factor returns the start, scale or bias for vector v of a span.
	factor := func(register vec, from gp, v int) vec {
		if c.perColumn {
			k.load(register, mem{from, offset, v * k.width()})
		}
		return register
	}
	k.mov(starts, field("Start"))
	k.mov(scales, field("Scales"))
	k.mov(biases, field("Bias"))
	if !c.perColumn {
		if c.from.integer() {
			k.broadcast(start, at(starts, 0))
		}
		k.broadcast(scale, at(scales, 0))
		k.broadcast(bias, at(biases, 0))
	}
	matrices := []struct {
		row, at gp
		name    string
		element
	}{{rowA, a, "A", c.from}, {rowC, out, "C", c.to}, {rowAdd, add, "Add", c.addAs}}
	if !c.residual {
		matrices = matrices[:2]
	}
	for _, m := range matrices {
		k.mov(m.row, field(m.name))
	}
	k.times(field("Rows"), func() {
		for _, m := range matrices {
			k.mov(m.at, m.row)
			k.add(m.row, field(m.name+"Stride"))
		}
		walk(func(s span) {
			for v := range s.count {
				x := vec(v)
				if c.from.load(s, x, at(a, 0), v); c.from.integer() {
					ints.integer("add", 32, x, x, factor(start, starts, v))
					ints.toFloat(x, x)
				}
				k.mulAdd(x, x, factor(scale, scales, v), factor(bias, biases, v))
				if c.residual {
					c.addAs.loadFloats(s, spare, at(add, 0), v)
					k.mulAdd(x, spare, addScale, x)
				}
				if c.to.limit(limits, x); c.to == asU8 {
					ints.integer("add", 32, x, x, level)
				}
			}
			for v := range s.count {
				c.to.storeFrom(s, vec(v), at(out, 0), v)
			}
			for _, m := range matrices {
				k.add(m.at, imm(s.count*k.lanes*m.size()))
			}
		})
	})
}
