package main

import "fmt"

func integerWinogradFamily(f *file) {
	for _, out := range []int{2, 4} {
		w := integerWinograd{out + 2, out}
		f.list("s.addIntegerWinograd(%d, %s, %s)", out,
			f.define(fmt.Sprintf("winograd_input_s16_%dx3", out), "Transform", w.input),
			f.define(fmt.Sprintf("winograd_output_s32_%dx3", out), "Transform", w.output))
	}
}

// integerWinograd writes the transforms of kernels.IntegerWinograd. Each goes down the columns of a tile into the
// frame, and then along the rows.
type integerWinograd struct{ in, out int }

// lanewise is integer arithmetic on lanes of one size.
type lanewise struct {
	integers
	bits int
}

func (l lanewise) add(dst, a, b vec)          { l.integer("add", l.bits, dst, a, b) }
func (l lanewise) sub(dst, a, b vec)          { l.integer("sub", l.bits, dst, a, b) }
func (l lanewise) shift(dst, src vec, by int) { l.shiftInteger(l.bits, dst, src, by) }

// spread transforms the inputs in registers 0 and on, and returns where the results are.
func (w integerWinograd) spread(l lanewise) []vec {
	if w.out == 2 {
		l.sub(0, 0, 2)
		l.sub(3, 1, 3)
		l.add(4, 1, 2)
		l.sub(2, 2, 1)
		return []vec{0, 4, 2, 3}
	}
	l.sub(6, 4, 2) // d4 - d2
	l.sub(7, 3, 1)
	l.add(7, 7, 7) // 2(d3 - d1)
	l.sub(0, 0, 2)
	l.shift(0, 0, 2)
	l.add(0, 0, 6)
	l.sub(5, 5, 3)
	l.sub(5, 5, 7)
	l.sub(5, 5, 7)
	l.shift(2, 2, 2)
	l.sub(4, 4, 2) // d4 - 4 d2
	l.shift(1, 1, 2)
	l.sub(3, 3, 1) // d3 - 4 d1
	l.add(1, 4, 3)
	l.sub(2, 4, 3)
	l.add(3, 6, 7)
	l.sub(4, 6, 7)
	return []vec{0, 1, 2, 3, 4, 5}
}

// gather is spread for the output.
func (w integerWinograd) gather(l lanewise) []vec {
	l.add(6, 1, 2)
	l.sub(1, 1, 2)
	l.add(0, 0, 6)
	if w.out == 2 {
		l.sub(1, 1, 3)
		return []vec{0, 1}
	}
	l.add(2, 3, 4)
	l.sub(3, 3, 4)
	l.add(0, 0, 2)
	l.shift(2, 2, 2)
	l.add(2, 2, 6)
	l.add(3, 3, 3)
	l.add(5, 5, 3)
	l.shift(5, 5, 2)
	l.add(5, 5, 1)
	l.add(1, 1, 3)
	return []vec{0, 1, 2, 5}
}

const (
	iwPointer gp = iota
	iwOffset     // Bytes into the pixels or the planes, whichever is read.
	iwHalf       // The tile, transformed along one axis.
	iwTile       // In the planes.
	iwTable      // Or the tile's first pixel.
	iwStride     // Between planes.
	iwEnd
	iwRow
)

// twice applies a transform to both axes. read loads an element of the tile, and write takes one of the result.
func (w integerWinograd) twice(k *kernel, transform func() []vec, read func(dst vec, y, x int), write func(src vec, y, x int)) {
	var rows int
	half := func(y, x int) mem { return at(iwHalf, (y*w.in+x)*k.width()) }
	for y := range w.in {
		for x := range w.in {
			read(vec(x), y, x)
		}
		results := transform()
		for x, v := range results {
			k.store(half(y, x), v)
		}
		rows = len(results)
	}
	for x := range rows {
		for y := range w.in {
			k.load(vec(y), half(y, x))
		}
		for y, v := range transform() {
			write(v, y, x)
		}
	}
}

func (w integerWinograd) begin(k *kernel) {
	k.address(iwHalf, k.reserve((w.in*w.in+1)*k.width()))
	k.add(iwHalf, imm(k.width()-1))
	k.and(iwHalf, imm(-k.width()))
	k.mov(iwTile, field("Planes"))
	k.mov(iwStride, field("PlaneStride"))
	k.mov(iwEnd, field("Channels"))
}

func (w integerWinograd) input(k *kernel) {
	const planeRow, column = gp(8), gp(9)
	l, pixels := lanewise{k.machine.(integers), 16}, k.reserve(8*w.in*w.in)
	w.begin(k)
	k.mov(iwTable, field("Table"))
	k.mov(planeRow, iwStride)
	k.mul(planeRow, imm(w.in))
	k.times(field("Tiles"), func() {
		for i := range w.in * w.in {
			k.pixel(iwPointer, at(iwTable, 4*i), field("Image"), field("ImageStride"), field("Zero"))
			k.mov(pixels+local(8*i), iwPointer)
		}
		k.mov(iwOffset, imm(0))
		k.repeat(func() {
			k.address(column, mem{iwTile, iwOffset, 0})
			k.add(column, iwOffset)
			w.twice(k, func() []vec { return w.spread(l) }, func(dst vec, y, x int) {
				k.mov(iwPointer, pixels+local(8*(y*w.in+x)))
				l.loadBytesAsHalves(dst, mem{iwPointer, iwOffset, 0})
			}, func(src vec, y, _ int) {
				if y == 0 {
					k.mov(iwPointer, column)
					k.add(column, iwStride)
				}
				k.store(at(iwPointer, 0), src)
				k.add(iwPointer, planeRow)
			})
			k.add(iwOffset, imm(k.width()/2))
		}, iwOffset, lt, iwEnd)
		k.add(iwTable, imm(4*w.in*w.in))
		k.add(iwTile, field("TileStride"))
	})
}

func (w integerWinograd) output(k *kernel) {
	const column, inverse = gp(8), vec(8)
	l := lanewise{k.machine.(integers), 32}
	w.begin(k)
	k.mul(iwEnd, imm(4))
	k.mov(iwTable, field("Image"))
	k.mov(iwRow, field("AddStride"))
	k.load(inverse, lit(0x38e38e39)) // Of 9, modulo 2^32.
	k.times(field("Tiles"), func() {
		k.mov(iwOffset, imm(0))
		k.repeat(func() {
			k.address(iwPointer, mem{iwTile, iwOffset, 0})
			k.address(column, mem{iwTable, iwOffset, 0})
			w.twice(k, func() []vec { return w.gather(l) }, func(dst vec, _, _ int) {
				k.load(dst, at(iwPointer, 0))
				k.add(iwPointer, iwStride)
			}, func(src vec, y, _ int) {
				if y == 0 {
					k.mov(iwPointer, column)
					k.add(column, field("ImageStride"))
				}
				if w.out == 2 {
					l.shift(src, src, -2)
				} else {
					l.integer("mul", 32, src, src, inverse)
					l.shift(src, src, -6)
				}
				k.store(at(iwPointer, 0), src)
				k.add(iwPointer, iwRow)
			})
			k.add(iwOffset, imm(k.width()))
		}, iwOffset, lt, iwEnd)
		for range w.out {
			k.add(iwTable, field("ImageStride"))
		}
		k.add(iwTile, field("TileStride"))
	})
}
