package main

import "math"

func windowFamily(f *file) {
	f.list("s.MaxPool = %s", f.define("maxpool_f32", "Window", maxPool))
	f.list("s.AvgPool = %s", f.define("avgpool_f32", "Window", avgPool))
	f.list("s.Depthwise = %s", f.define("depthwise_f32", "Window", depthwise))
}

const windowUnroll = 4

const (
	winPixel  gp = iota
	winOffset    // Bytes into each pixel's channels.
	winTable
	winEntry
	winEntriesEnd
	winY
	winExtra
)

// Sums are vector registers 0 to 3.
const (
	winInput vec = windowUnroll + iota
	winSpare
	winLow
	winHigh
)

// reduction describes a kernel that folds the taps of each output pixel, a span of channels at a time.
// Each function is called for every vector of the span.
type reduction struct {
	start, tap, finish func(s span, sum vec)
	afterTap           func()
	afterPixel         func()
}

func (r reduction) write(k *kernel) {
	each := func(s span, do func(span, vec)) {
		for sum := range vec(s.count) {
			do(s, sum)
		}
	}
	walk := k.columns(field("Channels"), winOffset, windowUnroll)
	k.mov(winTable, field("Table"))
	k.mov(winY, field("Y"))
	k.times(field("Pixels"), func() {
		k.mov(winEntriesEnd, field("Taps"))
		k.mul(winEntriesEnd, imm(4))
		k.add(winEntriesEnd, winTable)
		walk(func(s span) {
			each(s, r.start)
			k.mov(winEntry, winTable)
			k.repeat(func() {
				k.pixel(winPixel, at(winEntry, 0), field("X"), field("XStride"), field("Outside"))
				each(s, func(s span, sum vec) {
					s.read(winInput, mem{winPixel, winOffset, 0}, int(sum))
					r.tap(s, sum)
				})
				if r.afterTap != nil {
					r.afterTap()
				}
				k.add(winEntry, imm(4))
			}, winEntry, lt, winEntriesEnd)
			each(s, func(s span, sum vec) {
				r.finish(s, sum)
				s.write(mem{winY, winOffset, 0}, int(sum), sum)
			})
		})
		if r.afterPixel != nil {
			r.afterPixel()
		}
		k.mov(winTable, winEntriesEnd)
		k.add(winY, field("YStride"))
	})
}

func maxPool(k *kernel) {
	limits := k.loadLimits(winLow, winHigh)
	reduction{
		start:  func(_ span, sum vec) { k.load(sum, float(math.Inf(-1))) },
		tap:    func(_ span, sum vec) { k.maxNaN(sum, winInput, winSpare) },
		finish: func(_ span, sum vec) { limits.clamp(sum) },
	}.write(k)
}

func avgPool(k *kernel) {
	k.mov(winExtra, field("Weights"))
	reduction{
		start: func(_ span, sum vec) { k.zero(sum) },
		tap:   func(_ span, sum vec) { k.arith("add", sum, sum, winInput) },
		finish: func(_ span, sum vec) {
			k.broadcast(winSpare, at(winExtra, 0))
			k.arith("mul", sum, sum, winSpare)
		},
		afterPixel: func() { k.add(winExtra, imm(4)) },
	}.write(k)
}

func depthwise(k *kernel) {
	limits := k.loadLimits(winLow, winHigh)
	weights := mem{winExtra, winOffset, 0}
	reduction{
		start: func(s span, sum vec) {
			if sum == 0 {
				k.mov(winExtra, field("Weights"))
			}
			if s.read(sum, weights, int(sum)); int(sum) == s.count-1 {
				k.add(winExtra, field("WeightStride"))
			}
		},
		tap: func(s span, sum vec) {
			s.read(winSpare, weights, int(sum))
			k.mulAdd(sum, winInput, winSpare, sum)
		},
		afterTap: func() { k.add(winExtra, field("WeightStride")) },
		finish:   func(_ span, sum vec) { limits.clamp(sum) },
	}.write(k)
}
