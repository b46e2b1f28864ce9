package main

const (
	stageSource gp = iota
	stageOffset
	stageFactors
	stageY
	stageNext // The next row of A, or of the table.
	stageEntry
	stageRow
	stageTerms
	stageSingles
	stageScale
	stageShift
)

const (
	stageValues vec = rowUnroll * (1 + iota) // Totals come first.
	stageSpares
	stageInverse
	stageLow, stageHigh = stageInverse + 1, stageInverse + 2
)

// stage makes its three passes over all the rows in turn, so that one row's long sum overlaps the next row's loads.
func stage(k *kernel) {
	eachRow := func(body func()) {
		k.mov(stageRow, field("Y"))
		k.mov(stageTerms, field("Terms"))
		k.times(field("Rows"), func() {
			body()
			k.add(stageRow, field("YStride"))
			k.add(stageTerms, imm(8))
		})
	}
	eachVector := func(s span, body func(i int, x, spare vec)) {
		for i := range s.count {
			body(i, stageValues+vec(i), stageSpares+vec(i))
		}
	}

	walk := k.columns(field("K"), stageOffset, rowUnroll)
	limits := k.loadLimits(stageLow, stageHigh)
	k.mov(stageScale, field("Scale"))
	k.mov(stageShift, field("Shift"))
	gather := func(normalise bool) {
		walk(func(s span) {
			eachVector(s, func(i int, x, factor vec) {
				s.read(x, mem{stageSource, stageOffset, 0}, i)
				if normalise {
					s.read(factor, mem{stageScale, stageOffset, 0}, i)
					s.read(stageInverse, mem{stageShift, stageOffset, 0}, i)
					k.mulAdd(x, x, factor, stageInverse)
					limits.clamp(x)
				}
				s.read(factor, mem{stageFactors, stageOffset, 0}, i)
				k.arith("mul", x, x, factor)
				s.write(mem{stageY, stageOffset, 0}, i, x)
				k.bitwise("and", x, x, ^signBit)
				k.accumulate(vec(i), x)
			})
		})
	}
	k.mov(stageOffset, field("K"))
	k.mul(stageOffset, imm(4))
	run := k.variable(stageOffset)
	k.either(field("Table"), eq, imm(0), func() { k.mov(stageNext, field("A")) }, func() { k.mov(stageNext, field("Table")) })
	eachRow(func() {
		k.resetTotals(0, 0)
		k.mov(stageY, stageRow)
		k.mov(stageFactors, field("Factors"))
		k.mov(stageEntry, stageNext)
		k.either(field("Table"), eq, imm(0), func() { k.add(stageNext, field("AStride")) }, func() { k.add(stageNext, field("TableStride")) })
		k.times(field("Taps"), func() {
			k.mov(stageSource, stageEntry)
			k.unless(field("Table"), eq, imm(0), func() { k.pixel(stageSource, at(stageEntry, 0), field("A"), field("AStride"), field("Zero")) })
			k.either(stageScale, eq, imm(0), func() { gather(false) }, func() { gather(true) })
			k.add(stageEntry, imm(4))
			k.add(stageY, run)
			k.add(stageFactors, run)
		})
		k.mergeTotals(0, k.accumulate)
		k.broadcast(1, field("Mean"))
		k.arith("mul", 0, 0, vec(1))
		k.load(1, float(0x1p-100)) // Any smaller scale might have no inverse.
		k.arith("max", 1, 1, vec(0))
		k.arith("mul", 0, 0, float(0x1p60))
		k.arith("min", 0, 0, vec(1)) // A row of zeros keeps a scale of 0, which makes its products exactly 0.
		k.storeLane(at(stageTerms, 0), 0)
	})

	invert := func() {
		k.broadcast(stageValues, at(stageTerms, 0))
		k.arith("max", stageValues, stageValues, float(0x1p-100))
		k.load(stageInverse, float(1))
		k.arith("div", stageInverse, stageInverse, stageValues)
	}
	scale := func(s span, row gp, then func(i int, x, spare vec)) {
		eachVector(s, func(i int, x, spare vec) {
			s.read(x, mem{row, stageOffset, 0}, i)
			k.arith("mul", x, x, stageInverse)
			s.write(mem{row, stageOffset, 0}, i, x)
			then(i, x, spare)
		})
	}
	k.mov(stageSingles, field("Pairs"))
	k.mul(stageSingles, imm(2))
	walk = k.columns(stageSingles, stageOffset, rowUnroll)
	eachRow(func() {
		invert()
		k.resetTotals(0, 0)
		walk(func(s span) {
			scale(s, stageRow, func(i int, x, other vec) {
				k.swapLanes(other, x, 1)
				k.mulAdd(vec(i), x, other, vec(i))
			})
		})
		k.mergeTotals(0, k.accumulate)
		k.arith("mul", 0, 0, float(0.5))
		k.storeLane(at(stageTerms, 4), 0)
	})
	k.mov(stageEntry, field("K"))
	k.mul(stageEntry, field("Taps"))
	k.sub(stageEntry, stageSingles)
	k.mul(stageSingles, imm(4))
	walk = k.columns(stageEntry, stageOffset, rowUnroll)
	eachRow(func() {
		invert()
		k.address(stageY, mem{stageRow, stageSingles, 0})
		walk(func(s span) { scale(s, stageY, func(int, vec, vec) {}) })
	})
}
