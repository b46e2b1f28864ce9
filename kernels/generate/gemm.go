package main

import "fmt"

const gemmUnroll = 4

func gemmFamily(f *file) {
	for i, tallest := range f.tileRows {
		for rows := 1; rows <= tallest; rows++ {
			t := tile{rows: rows, vectors: i + 1}
			name := fmt.Sprintf("gemm_f32_%dx%d", rows, t.vectors*f.lanes)
			f.list("s.addTile(%d, %s)", t.vectors*f.lanes, f.define(name, "Gemm", t.write))
		}
	}
}

// tile writes a GEMM kernel that keeps rows x vectors sums in registers.
type tile struct {
	*kernel
	rows, vectors int
}

// Registers 0 to 7 point at the rows of A while multiplying, and are free otherwise.
const (
	gemmDepth gp = 8 + iota // Bytes into each row of A.
	gemmB
	gemmAhead // What to prefetch.
	gemmNext  // The next row of A, or of the table.
)

func (t tile) sum(row, v int) vec { return vec(row*t.vectors + v) }
func (t tile) spare(i int) vec    { return vec(t.rows*t.vectors + i) }

func (t tile) write(k *kernel) {
	t.kernel = k
	rest := t.partialVector()
	t.mov(gp(0), field("K"))
	t.mul(0, imm(4))
	end := t.variable(gp(0))
	t.and(0, -4*gemmUnroll)
	unrolledEnd := t.variable(gp(0))
	c, add := t.variable(field("C")), t.variable(field("Add"))
	t.mov(gemmAhead, field("Prefetch"))
	t.either(field("Table"), eq, imm(0), func() { t.mov(gemmNext, field("A")) }, func() { t.mov(gemmNext, field("Table")) })

	t.times(field("Tiles"), func() {
		t.start(c, add)
		t.mov(gemmB, field("B"))
		entry := t.variable(gemmNext)
		t.times(field("Taps"), func() {
			t.pointAtRows(entry)
			t.mov(gemmDepth, imm(0))
			t.whileLess(gemmDepth, unrolledEnd, func() { t.multiply(gemmUnroll) })
			t.whileLess(gemmDepth, end, func() { t.multiply(1) })
		})
		t.either(rest, eq, imm(0), func() { t.finish(c, add, false) }, func() { t.finish(c, add, true) })
	})
}

// partialVector sets the tail for the last vector of a row, and returns its lanes, or 0 if it is whole.
func (t tile) partialVector() local {
	t.mov(gp(0), field("N"))
	t.and(0, imm(t.lanes-1))
	rest := t.variable(gp(0))
	t.setTail(0)
	return rest
}

// fetchOutputs asks for the lines that finish will need.
func (t tile) fetchOutputs(c, add local) {
	fetch := func(rows local, stride field) {
		t.mov(gp(0), rows)
		for range t.rows {
			for offset := 0; offset < t.vectors*t.width(); offset += 64 {
				t.prefetch(1, at(0, offset))
			}
			t.add(gp(0), stride)
		}
	}
	fetch(c, "CStride")
	t.unless(add, eq, imm(0), func() { fetch(add, "AddStride") })
}

// start sets the sums to the bias.
func (t tile) start(c, add local) {
	t.fetchOutputs(c, add)
	t.mov(gp(0), field("Bias"))
	for v := range t.vectors {
		t.load(t.sum(0, v), at(0, v*t.width()))
		for row := 1; row < t.rows; row++ {
			t.load(t.sum(row, v), t.sum(0, v))
		}
	}
}

// pointAtRows finds the tile's rows of A for the next tap. After the last tap, gemmNext is at the next tile.
func (t tile) pointAtRows(entry local) {
	t.either(field("Table"), eq, imm(0), func() {
		for row := range t.rows {
			t.mov(gp(row), gemmNext)
			t.add(gemmNext, field("AStride"))
		}
	}, func() {
		t.mov(gemmDepth, entry)
		for row := range t.rows {
			t.pixel(gp(row), at(gemmDepth, 0), field("A"), field("AStride"), field("Zero"))
			t.add(gemmDepth, field("TableStride"))
		}
		t.unless(entry, ne, gemmNext, func() { t.mov(gemmNext, gemmDepth) })
		t.add(entry, imm(4))
	})
}

func (t tile) multiply(steps int) {
	if m, ok := t.machine.(laneMultiplier); ok {
		t.multiplyByLanes(m, steps)
		return
	}
	broadcasts := min(4, t.kernel.vectors-(t.rows+1)*t.vectors)
	for step := range steps {
		for v := range t.vectors {
			t.load(t.spare(v), at(gemmB, (step*t.vectors+v)*t.width()))
		}
		if step%(16/t.lanes) == 0 {
			t.prefetch(2, at(gemmAhead, 0))
			t.add(gemmAhead, field("PrefetchStep"))
		}
		for row := range t.rows {
			a := t.spare(t.vectors + row%broadcasts)
			t.broadcast(a, mem{gp(row), gemmDepth, 4 * step})
			for v := range t.vectors {
				t.mulAdd(t.sum(row, v), a, t.spare(v), t.sum(row, v))
			}
		}
	}
	t.add(gemmB, imm(steps*t.vectors*t.width()))
	t.add(gemmDepth, imm(4*steps))
}

// finish adds the residual, clamps and stores. With tail, the last vector of each row is partial.
func (t tile) finish(c, add local, tail bool) {
	each := func(rows local, stride field, body func(s span, sum vec, v int)) {
		t.mov(gp(0), rows)
		for row := range t.rows {
			for v := range t.vectors {
				body(span{t.kernel, 1, tail && v == t.vectors-1}, t.sum(row, v), v)
			}
			t.add(gp(0), stride)
		}
		t.mov(rows, gp(0))
	}
	t.unless(add, eq, imm(0), func() {
		each(add, "AddStride", func(s span, sum vec, v int) {
			s.read(t.spare(0), at(0, 0), v)
			t.arith("add", sum, sum, t.spare(0))
		})
	})
	limits := t.loadLimits(t.spare(0), t.spare(1))
	each(c, "CStride", func(s span, sum vec, v int) {
		limits.clamp(sum)
		s.write(at(0, 0), v, sum)
	})
}
