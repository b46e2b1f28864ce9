package main

import (
	"fmt"
	"math"
)

// Each transform interpolates at 0, at infinity, and at these points and their negatives.
var winogradPoints = [][]float64{{1}, {math.Sqrt2 / 2, math.Sqrt2}, {1, 2, 0.5}}

func winogradFamily(f *file) {
	for _, points := range winogradPoints {
		w := winograd{points: points, in: 2*len(points) + 2, out: 2 * len(points)}
		f.list("s.addWinograd(%#v, %s, %s)", points,
			f.define(fmt.Sprintf("winograd_in_f32_%dx3", w.out), "Transform", w.input),
			f.define(fmt.Sprintf("winograd_out_f32_%dx3", w.out), "Transform", w.output))
	}
}

// winograd writes the transforms of F(out x out, 3 x 3), whose input tiles are in x in.
type winograd struct {
	*kernel
	points  []float64
	in, out int
}

const (
	winoPointer gp = iota
	winoOffset     // Bytes into each pixel's channels.
	winoTable
	winoPlanes // This tile's place in the first plane.
	winoPlane
	winoHalf // The tile after the first of its two passes.
	winoEnd
)

// term is a coefficient times a register.
type term struct {
	by float64
	v  vec
}

// combine sets dst to a sum of terms, none of which reads dst.
func (w winograd) combine(dst vec, terms ...term) {
	near := func(a, b float64) bool { return math.Abs(a-b) < 1e-12 }
	for i, t := range terms {
		if near(t.by, 1) {
			terms[0], terms[i] = t, terms[0]
		}
	}
	sum := terms[0].v
	if !near(terms[0].by, 1) {
		w.arith("mul", dst, sum, float(terms[0].by))
		sum = dst
	}
	for _, t := range terms[1:] {
		switch {
		case near(t.by, 1):
			w.arith("add", dst, sum, t.v)
		case near(t.by, -1):
			w.arith("sub", dst, sum, t.v)
		default:
			w.mulAdd(dst, t.v, float(t.by), sum)
		}
		sum = dst
	}
	if sum != dst {
		w.load(dst, sum)
	}
}

// product multiplies registers first, first+2, ... by the coefficients of the product of x² - p²,
// over every point but the one numbered skip.
func (w winograd) product(first vec, skip int) []term {
	coefficients := []float64{1}
	for i, p := range w.points {
		if i != skip {
			coefficients = append([]float64{0}, coefficients...)
			for j := range len(coefficients) - 1 {
				coefficients[j] -= p * p * coefficients[j+1]
			}
		}
	}
	terms := make([]term, len(coefficients))
	for i, c := range coefficients {
		terms[i] = term{c, first + vec(2*i)}
	}
	return terms
}

// forward applies the input transform to registers 0 to in-1, and hands over each result in order.
func (w winograd) forward(result func(i int, v vec)) {
	even, odd, y := vec(w.in), vec(w.in+1), vec(w.in+2)
	w.combine(y, w.product(0, -1)...)
	result(0, y)
	for i, p := range w.points { // The rows for p and -p share their even and odd halves.
		w.combine(even, w.product(2, i)...)
		w.combine(odd, w.product(1, i)...)
		w.combine(y, term{1, even}, term{p, odd})
		result(1+2*i, y)
		w.combine(y, term{1, even}, term{-p, odd})
		result(2+2*i, y)
	}
	w.combine(y, w.product(1, -1)...)
	result(w.in-1, y)
}

// inverse applies the output transform to registers 0 to in-1, and hands over each result in order.
func (w winograd) inverse(result func(i int, v vec)) {
	y := vec(w.in)
	for i := range w.points { // Turn the values at p and -p into their sum and difference.
		plus, minus := vec(1+2*i), vec(2+2*i)
		w.arith("sub", y, plus, minus)
		w.arith("add", plus, plus, minus)
		w.load(minus, y)
	}
	for row := range w.out {
		var terms []term
		for i, p := range w.points {
			terms = append(terms, term{math.Pow(p, float64(row)), vec(1 + 2*i + row%2)})
		}
		switch row {
		case 0:
			terms = append(terms, term{1, 0})
		case w.out - 1:
			terms = append(terms, term{1, vec(w.in - 1)})
		}
		w.combine(y, terms...)
		result(row, y)
	}
}

// eachVector runs resolve for each tile, whose table has the given entries, then body for each vector of channels.
func (w winograd) eachVector(entries int, resolve, body func()) {
	w.address(winoHalf, w.reserve((w.in*w.in+1)*w.width())+local(w.width()-1))
	w.and(winoHalf, imm(-w.width()))
	w.mov(winoTable, field("Table"))
	w.mov(winoPlanes, field("Planes"))
	w.mov(winoEnd, field("Channels"))
	w.mul(winoEnd, imm(4))
	w.times(field("Tiles"), func() {
		resolve()
		w.mov(winoOffset, imm(0))
		w.repeat(func() {
			w.address(winoPlane, mem{winoPlanes, winoOffset, 0})
			body()
			w.add(winoOffset, imm(w.width()))
		}, winoOffset, lt, winoEnd)
		w.add(winoTable, imm(4*entries))
		w.add(winoPlanes, field("TileStride"))
	})
}

// resolve stores the addresses of the tile's first count pixels in list.
func (w winograd) resolve(list local, count int, base, stride, outside field) {
	for i := range count {
		w.pixel(winoPointer, at(winoTable, 4*i), base, stride, outside)
		w.mov(list+local(8*i), winoPointer)
	}
}

// channels returns the current vector of the pixel whose address is entry i of list.
func (w winograd) channels(list local, i int) mem {
	w.mov(winoPointer, list+local(8*i))
	return mem{winoPointer, winoOffset, 0}
}

func (w winograd) half(row, column int) mem { return at(winoHalf, (row*w.in+column)*w.width()) }

func (w winograd) input(k *kernel) {
	w.kernel = k
	pixels := w.reserve(8 * w.in * w.in)
	w.eachVector(w.in*w.in, func() { w.resolve(pixels, w.in*w.in, "Image", "ImageStride", "Zero") }, func() {
		for row := range w.in {
			for column := range w.in {
				w.load(vec(column), w.channels(pixels, row*w.in+column))
			}
			w.forward(func(column int, v vec) { w.store(w.half(row, column), v) })
		}
		for column := range w.in {
			for row := range w.in {
				w.load(vec(row), w.half(row, column))
			}
			w.forward(func(_ int, v vec) {
				w.store(at(winoPlane, 0), v)
				w.add(winoPlane, field("PlaneStride"))
			})
		}
	})
}

func (w winograd) output(k *kernel) {
	w.kernel = k
	count := w.out * w.out
	pixels, residuals := w.reserve(8*count), w.reserve(8*count)
	bias, limits := vec(w.in+1), w.loadLimits(vec(w.in+2), vec(w.in+3))
	rows := func(residual bool) {
		for row := range w.out {
			for column := range w.in {
				w.load(vec(column), w.half(row, column))
			}
			w.inverse(func(column int, v vec) {
				w.arith("add", v, v, bias)
				if residual {
					w.arith("add", v, v, w.channels(residuals, row*w.out+column))
				}
				limits.clamp(v)
				w.store(w.channels(pixels, row*w.out+column), v)
			})
		}
	}
	w.eachVector(count, func() {
		w.resolve(pixels, count, "Image", "ImageStride", "Discard")
		w.unless(field("Add"), eq, imm(0), func() { w.resolve(residuals, count, "Add", "AddStride", "Zero") })
	}, func() {
		for column := range w.in {
			for row := range w.in {
				w.load(vec(row), at(winoPlane, 0))
				w.add(winoPlane, field("PlaneStride"))
			}
			w.inverse(func(row int, v vec) { w.store(w.half(row, column), v) })
		}
		w.mov(winoPointer, field("Bias"))
		w.load(bias, mem{winoPointer, winoOffset, 0})
		w.either(field("Add"), eq, imm(0), func() { rows(false) }, func() { rows(true) })
	})
}
