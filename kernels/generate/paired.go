package main

import "fmt"

const pairedUnroll = 2

func pairedFamily(f *file) {
	for i, tallest := range f.pairedRows {
		for rows := 1; rows <= tallest; rows++ {
			t := pairedTile{tile{rows: rows, vectors: i + 1}}
			name := fmt.Sprintf("paired_f32_%dx%d", rows, t.vectors*f.lanes)
			f.list("s.addPaired(%d, %s)", t.vectors*f.lanes, f.define(name, "Gemm", t.write))
		}
	}
	if len(f.pairedRows) > 0 {
		f.list("s.Stage = %s", f.define("stage_f32", "Stage", stage))
	}
}

// pairedTile writes a kernel whose step is a pair of products, by two additions and a multiplication, and a
// single product. That keeps as many adders as multipliers busy.
type pairedTile struct{ tile }

// The registers are a GEMM's, with gemmDepth at the next pair.
const pairedSingle = gemmNext // Bytes into each row of A, of the next single product.

func (t pairedTile) write(k *kernel) {
	t.kernel = k
	rest := t.partialVector()
	t.mov(gp(0), field("K"))
	t.mul(0, imm(4))
	end := t.variable(gp(0))
	t.mov(gp(0), field("Pairs"))
	t.mul(0, imm(8))
	pairsEnd := t.variable(gp(0))
	t.and(0, -8*pairedUnroll)
	unrolledEnd := t.variable(gp(0))
	a, terms, c, add := t.variable(field("A")), t.variable(field("Terms")), t.variable(field("C")), t.variable(field("Add"))
	t.mov(gemmAhead, field("Prefetch"))

	t.times(field("Tiles"), func() {
		t.fetchOutputs(c, add)
		t.subtractTerms(terms)
		t.mov(gemmDepth, a)
		for row := range t.rows {
			t.mov(gp(row), gemmDepth)
			t.add(gemmDepth, field("AStride"))
		}
		t.mov(a, gemmDepth)
		t.mov(gemmDepth, imm(0))
		t.mov(pairedSingle, pairsEnd)
		t.whileLess(gemmDepth, unrolledEnd, func() { t.steps(pairedUnroll) })
		t.whileLess(gemmDepth, pairsEnd, func() { t.steps(1) })
		t.whileLess(pairedSingle, end, func() {
			t.loadRow(0, 0)
			for row := range t.rows {
				t.single(row, 0, 0)
			}
			t.add(gemmB, imm(t.vectors*t.width()))
			t.add(pairedSingle, imm(4))
		})
		t.rescale(terms)
		t.either(rest, eq, imm(0), func() { t.finish(c, add, false) }, func() { t.finish(c, add, true) })
	})
}

// The spare registers are four for A and its sums with B, then two or three rows of B.
func (t pairedTile) b(slot, v int) vec { return t.spare(4 + slot*t.vectors + v) }

// loadRow fills a slot from a row at or after gemmB.
func (t pairedTile) loadRow(slot, row int) {
	for v := range t.vectors {
		t.load(t.b(slot, v), at(gemmB, (row*t.vectors+v)*t.width()))
	}
}

// subtractTerms starts each sum at minus its row's and its column's terms, and leaves gemmB at the matrix.
func (t pairedTile) subtractTerms(terms local) {
	t.mov(gemmB, field("B"))
	t.loadRow(0, 0)
	t.add(gemmB, imm(2*t.vectors*t.width()))
	t.mov(gp(0), terms)
	for row := range t.rows {
		t.broadcast(t.spare(0), at(0, 8*row+4))
		for v := range t.vectors {
			t.arith("sub", t.sum(row, v), t.b(0, v), t.spare(0))
		}
	}
}

func (t pairedTile) steps(count int) {
	for step := range count {
		t.loadRow(0, 3*step)
		t.loadRow(1, 3*step+1)
		for range t.lanes / 8 {
			t.prefetch(2, at(gemmAhead, 0))
			t.add(gemmAhead, field("PrefetchStep"))
		}
		if int(t.b(3, 0)) <= t.kernel.vectors { // With room for a third row of B, the two kinds of work alternate.
			t.loadRow(2, 3*step+2)
			for row := range t.rows {
				t.pair(row, step)
				t.single((row+t.rows/2)%t.rows, 2, step)
			}
			continue
		}
		for row := range t.rows {
			t.pair(row, step)
		}
		t.loadRow(0, 3*step+2)
		for row := range t.rows {
			t.single(row, 0, step)
		}
	}
	t.add(gemmB, imm(3*count*t.vectors*t.width()))
	t.add(gemmDepth, imm(8*count))
	t.add(pairedSingle, imm(4*count))
}

func (t pairedTile) pair(row, step int) {
	a0, a1, left, right := t.spare(0), t.spare(1), t.spare(2), t.spare(3)
	t.broadcast(a0, mem{gp(row), gemmDepth, 8 * step})
	t.broadcast(a1, mem{gp(row), gemmDepth, 8*step + 4})
	for v := range t.vectors {
		t.arith("add", left, a0, t.b(1, v))
		t.arith("add", right, a1, t.b(0, v))
		t.mulAdd(t.sum(row, v), left, right, t.sum(row, v))
	}
}

func (t pairedTile) single(row, slot, step int) {
	t.broadcast(t.spare(0), mem{gp(row), pairedSingle, 4 * step})
	for v := range t.vectors {
		t.mulAdd(t.sum(row, v), t.spare(0), t.b(slot, v), t.sum(row, v))
	}
}

// rescale undoes the scaling of rows and columns, and adds the bias.
func (t pairedTile) rescale(terms local) {
	t.mov(gemmB, field("B"))
	t.loadRow(0, 1)
	t.mov(gemmB, field("Bias"))
	t.loadRow(1, 0)
	t.mov(gp(0), terms)
	for row := range t.rows {
		t.broadcast(t.spare(0), at(0, 8*row))
		for v := range t.vectors {
			t.arith("mul", t.sum(row, v), t.sum(row, v), t.b(0, v))
			t.mulAdd(t.sum(row, v), t.sum(row, v), t.spare(0), t.b(1, v))
		}
	}
	t.add(terms, imm(8*t.rows))
}
