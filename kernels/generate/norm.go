package main

import "math"

func normFamily(f *file) {
	f.list("s.Softmax = %s", f.define("softmax_f32", "Softmax", func(k *kernel) { softmax(k, false) }))
	f.list("s.LogSoftmax = %s", f.define("logsoftmax_f32", "Softmax", func(k *kernel) { softmax(k, true) }))
	f.list("s.LayerNorm = %s", f.define("layernorm_f32", "Norm", func(k *kernel) { normalise(k, true) }))
	f.list("s.RMSNorm = %s", f.define("rmsnorm_f32", "Norm", func(k *kernel) { normalise(k, false) }))
	f.list("s.LRN = %s", f.define("lrn_f32", "LRN", localResponse))
}

const (
	rowX gp = iota
	rowY
	rowOffset
	rowExtra // The first of the registers that each kernel names for itself.
)

// along returns the place that a walk has reached in the row at base.
func along(base gp) mem { return mem{base, rowOffset, 0} }

// eachRow runs body with rowX and rowY at each row in turn.
func (k *kernel) eachRow(body func()) {
	k.mov(rowX, field("X"))
	k.mov(rowY, field("Y"))
	k.times(field("Rows"), func() {
		body()
		k.add(rowX, field("XStride"))
		k.add(rowY, field("YStride"))
	})
}

func softmax(k *kernel, logarithm bool) {
	const mask = rowExtra
	const largest, sum, scale vec = 12, 13, 14
	walk := k.columns(field("Columns"), rowOffset, rowUnroll)
	larger := func(total, x vec) { k.arith("max", total, total, x) } // A NaN that this drops still reaches the sum.
	scores := func(masked bool) func() {
		const totals, spare vec = 4, 8
		return func() {
			k.resetTotals(totals, math.Inf(-1))
			walk(func(s span) {
				for x := range vec(s.count) {
					if s.read(x, along(rowX), int(x)); masked {
						s.read(spare, along(mask), int(x))
						k.mulAdd(x, x, scale, spare)
					} else {
						k.arith("mul", x, x, scale)
					}
					s.write(along(rowY), int(x), x)
					s.fill(x, math.Inf(-1), spare)
					larger(totals+x, x)
				}
			})
			k.mergeTotals(totals, larger)
			if k.load(largest, totals); masked {
				k.add(mask, field("MaskStride"))
			}
		}
	}
	k.broadcast(scale, field("Scale"))
	k.mov(mask, field("Mask"))
	k.eachRow(func() {
		k.either(mask, eq, imm(0), scores(false), scores(true))
		k.zero(sum)
		walk(func(s span) {
			for i := range s.count {
				s.read(vec(3*i), along(rowY), i)
			}
			k.interleave(s.count, func(i int) {
				x := vec(3 * i)
				k.arith("sub", x, x, largest)
				k.exp(x, x+1, x+2)
			})
			for i := range s.count {
				if !logarithm {
					s.write(along(rowY), i, vec(3*i))
				}
				if i > 0 {
					k.accumulate(0, vec(3*i))
				}
			}
			s.fill(0, 0, 1)
			k.accumulate(sum, 0)
		})
		k.mergeLanes(sum, 0, k.accumulate)
		if logarithm {
			k.positiveLog(sum, 0, 1, 2)
		} else {
			k.load(0, float(1))
			k.arith("div", sum, 0, sum)
		}
		walk(func(s span) {
			for x := range vec(s.count) {
				if s.read(x, along(rowY), int(x)); logarithm {
					k.arith("sub", x, x, largest)
					k.arith("sub", x, x, sum)
				} else {
					k.arith("mul", x, x, sum)
				}
				s.write(along(rowY), int(x), x)
			}
		})
	})
}

// normalise measures each row's distances from its mean, so that a large mean cancels nothing. Their own mean,
// the drift, is what rounding cost the first one. Only the first walk reads the row from beyond the cache.
func normalise(k *kernel, centre bool) {
	const weight, bias = rowExtra, rowExtra + 1
	const x, w, b, sums, squares, mean, share, epsilon vec = 0, 1, 2, 4, 8, 12, 13, 14
	const drift, factor = sums, squares
	walk := k.columns(field("Columns"), rowOffset, rowUnroll)
	average := func(totals vec) {
		k.mergeTotals(totals, k.accumulate)
		k.arith("mul", totals, totals, share)
	}
	k.mov(weight, field("Weight"))
	k.mov(bias, field("Bias"))
	k.broadcast(share, field("Share"))
	k.broadcast(epsilon, field("Epsilon"))
	k.eachRow(func() {
		if centre {
			k.resetTotals(sums, 0)
			walk(func(s span) {
				for i := range s.count {
					s.read(x, along(rowX), i)
					k.accumulate(sums+vec(i), x)
				}
			})
			average(sums)
			k.load(mean, sums)
			k.resetTotals(sums, 0)
		}
		k.resetTotals(squares, 0)
		walk(func(s span) {
			for i := range s.count {
				if s.read(x, along(rowX), i); centre {
					k.arith("sub", x, x, mean)
					s.fill(x, 0, w)
					k.accumulate(sums+vec(i), x)
				}
				k.mulAdd(squares+vec(i), x, x, squares+vec(i))
			}
		})
		if average(squares); centre {
			average(sums)
			k.arith("mul", x, drift, drift)
			k.arith("sub", squares, squares, x)
			k.zero(x)
			k.arith("max", squares, x, squares)
		}
		k.accumulate(squares, epsilon)
		k.sqrt(squares, squares)
		k.load(x, float(1))
		if k.arith("div", factor, x, squares); centre {
			k.arith("mul", drift, drift, factor)
			k.bitwise("xor", drift, drift, signBit)
		}
		walk(func(s span) {
			for i := range s.count {
				s.read(x, along(rowX), i)
				if s.read(w, along(weight), i); centre {
					s.read(b, along(bias), i)
					k.arith("sub", x, x, mean)
					k.mulAdd(x, x, factor, drift)
					k.mulAdd(x, x, w, b)
				} else {
					k.arith("mul", x, x, factor)
					k.arith("mul", x, x, w)
				}
				s.write(along(rowY), i, x)
			}
		})
	})
}

func localResponse(k *kernel) {
	const window, tap, end = rowExtra, rowExtra + 1, rowExtra + 2
	const base, alpha, power vec = 12, 13, 14
	walk := k.columns(field("Columns"), rowOffset, 3)
	k.broadcast(base, field("K"))
	k.broadcast(alpha, field("Alpha"))
	k.broadcast(power, field("Power"))
	k.mov(window, field("Window"))
	k.eachRow(func() {
		k.mov(end, field("Size"))
		k.mul(end, imm(4))
		k.add(end, window)
		walk(func(s span) {
			for i := range s.count {
				k.zero(vec(4 * i))
			}
			k.mov(tap, window)
			k.repeat(func() {
				for i := range s.count {
					sum := vec(4 * i)
					s.read(sum+1, along(tap), i)
					k.mulAdd(sum, sum+1, sum+1, sum)
				}
				k.add(tap, imm(4))
			}, tap, lt, end)
			k.interleave(s.count, func(i int) {
				y := vec(4 * i)
				k.mulAdd(y, y, alpha, base)
				k.positiveLog(y, y+1, y+2, y+3)
				k.arith("mul", y, y, power)
				k.exp(y, y+1, y+2)
			})
			for i := range s.count {
				y := vec(4 * i)
				s.read(y+1, along(rowX), i)
				k.arith("mul", y, y, y+1)
				s.write(along(rowY), i, y)
			}
		})
		k.add(window, field("XStride"))
	})
}
