package main

// quads is the part of a machine that treats a vector as groups of four lanes.
type quads interface {
	// loadQuad sets group i of dst. Group 0 comes first, as it may clear the others.
	loadQuad(dst vec, i int, src mem)
	storeQuad(dst mem, src vec, i int)
	// storeFirst stores lane 0.
	storeFirst(dst mem, src vec)
	// transposeQuads transposes the 4x4 matrix in each group of first and the three registers after it.
	// It overwrites the four registers after those.
	transposeQuads(first vec)
}

func transposeFamily(f *file) {
	f.list("s.Transpose = %s", f.define("transpose_b32", "Transpose", func(k *kernel) { transposer{k}.write() }))
}

type transposer struct{ *kernel }

// The transposer's general registers. The strides are indices, so neither is register 0.
const (
	transposeRow gp = iota
	transposeColumn
	transposeX
	transposeY
	transposeXStride
	transposeYStride
	transposeCursor
)

func (t transposer) write() {
	rows, columns, done := field("Rows"), field("Columns"), t.newLabel()
	t.mov(transposeXStride, field("XStride"))
	t.mov(transposeYStride, field("YStride"))
	atLeast := func(leastRows, leastColumns int, body func()) {
		t.unless(rows, lt, imm(leastRows), func() {
			t.unless(columns, lt, imm(leastColumns), func() {
				body()
				t.jump(done)
			})
		})
	}
	for _, strip := range []int{16, 4} { // The wider uses whole cache lines of X.
		atLeast(t.lanes, strip, func() {
			t.cover(transposeColumn, columns, strip, func() {
				t.cover(transposeRow, rows, t.lanes, func() { t.tall(strip) })
			})
		})
	}
	atLeast(4, t.lanes, func() {
		t.cover(transposeColumn, columns, t.lanes, func() {
			t.cover(transposeRow, rows, 4, func() { t.flat(4) })
		})
	})
	// Three planes into pixels without gaps: each store spills into the next pixel, which is written later.
	// The loop stops short of the last pixel, and leaves the rest to single elements.
	t.mov(transposeColumn, imm(0))
	t.unless(rows, ne, imm(3), func() {
		t.unless(transposeYStride, ne, imm(12), func() {
			end := t.variable(columns)
			t.sub(end, imm(t.lanes))
			t.mov(transposeRow, imm(0))
			t.whileLess(transposeColumn, end, func() {
				t.flat(3)
				t.add(transposeColumn, imm(t.lanes))
			})
		})
	})
	t.repeat(t.singles, transposeColumn, lt, columns)
	t.mark(done)
}

// cover runs body for tiles of a size, of which the last overlaps the one before it if need be.
func (t transposer) cover(index gp, count field, size int, body func()) {
	last := t.variable(count)
	t.sub(last, imm(size))
	t.mov(index, imm(0))
	t.repeat(func() {
		t.unless(index, lt, last, func() { t.mov(index, last) })
		body()
		t.add(index, imm(size))
	}, index, lt, count)
}

// locate points at the current row and column in both matrices.
func (t transposer) locate() {
	point := func(dst gp, base field, row, stride, column gp) {
		t.mov(dst, row)
		t.mul(dst, stride)
		t.add(dst, base)
		t.mov(transposeCursor, column)
		t.mul(transposeCursor, imm(4))
		t.add(dst, transposeCursor)
	}
	point(transposeX, "X", transposeRow, transposeXStride, transposeColumn)
	point(transposeY, "Y", transposeColumn, transposeYStride, transposeRow)
}

// tall transposes a vector's worth of rows by so many columns, and stores whole vectors.
func (t transposer) tall(columns int) {
	t.locate()
	for column := 0; column < columns; column += 4 {
		t.mov(transposeCursor, transposeX)
		for row := range t.lanes {
			t.loadQuad(vec(row%4), row/4, at(transposeCursor, 4*column))
			t.add(transposeCursor, transposeXStride)
		}
		t.transposeQuads(0)
		for v := range vec(4) {
			t.store(at(transposeY, 0), v)
			t.add(transposeY, transposeYStride)
		}
	}
}

// flat transposes up to four rows by a vector's worth of columns, and stores four elements for each column.
func (t transposer) flat(rows vec) {
	t.locate()
	for v := range rows {
		t.load(v, at(transposeX, 0))
		t.add(transposeX, transposeXStride)
	}
	t.transposeQuads(0)
	for column := range t.lanes {
		t.storeQuad(at(transposeY, 0), vec(column%4), column/4)
		t.add(transposeY, transposeYStride)
	}
}

// singles copies the current column element by element, and moves to the next.
func (t transposer) singles() {
	t.mov(transposeRow, imm(0))
	t.locate()
	t.repeat(func() {
		t.broadcast(0, at(transposeX, 0))
		t.storeFirst(at(transposeY, 0), 0)
		t.add(transposeX, transposeXStride)
		t.add(transposeY, imm(4))
		t.add(transposeRow, imm(1))
	}, transposeRow, lt, field("Rows"))
	t.add(transposeColumn, imm(1))
}
