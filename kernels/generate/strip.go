package main

import (
	"fmt"
	"math"
)

func stripFamily(f *file) {
	strips(f, asF32)
	strips(f, asU8)
}

func strips(f *file, from element) {
	for _, s := range []strip{{pool: true, window: 2}, {pool: true, window: 3}, {window: 3}, {window: 5}, {window: 7}} {
		if s.from = from; s.pool && from != asF32 {
			continue
		}
		for s.stride = 1; s.stride <= 2; s.stride++ {
			for _, s.pixels = range []int{1, 4, 7} {
				name := "depthwise"
				if s.pool {
					name = "maxpool"
				}
				name = fmt.Sprintf("%s_%v_w%ds%dx%d", name, from, s.window, s.stride, s.pixels)
				f.list("s.addStrip(StripShape{%t, %d, %d, %d}, %d, %s)", s.pool, s.window, s.stride, int(from), s.pixels, f.define(name, "Strip", s.write))
			}
		}
	}
}

// strip writes a kernel that keeps a vector of channels in registers for each of so many pixels.
type strip struct {
	pool                   bool
	window, stride, pixels int
	from                   element
}

const (
	stripPixel  gp = iota
	stripOffset    // Bytes into each pixel's channels.
	stripTile      // Bytes into each row.
	stripRow       // In the list of rows.
	stripRowsEnd
	stripWeights
	stripY
	stripXStride
	stripWeightStride
	stripYStride
	stripNarrow // Bytes into each narrow pixel.
)

func (s strip) write(k *kernel) {
	walk := k.columns(field("Channels"), stripOffset, 1)
	if s.from == asU8 {
		k.machine.(integers).setByteTail(stripOffset)
	}
	k.mov(stripXStride, field("XStride"))
	k.mov(stripYStride, field("YStride"))
	k.mov(stripWeightStride, field("WeightStride"))
	k.mov(stripY, field("Y"))
	k.mov(stripTile, imm(0))
	k.address(stripRow, field("Rows"))
	k.mov(stripRowsEnd, field("Height"))
	k.mul(stripRowsEnd, imm(8))
	k.add(stripRowsEnd, stripRow)
	k.times(field("Tiles"), func() {
		if s.from != asF32 {
			k.mov(stripNarrow, imm(0))
		}
		walk(func(sp span) {
			s.start(k)
			k.address(stripRow, field("Rows"))
			k.repeat(func() {
				s.fold(k)
				k.add(stripRow, imm(8))
			}, stripRow, lt, stripRowsEnd)
			if s.from == asF32 {
				s.store(sp, asF32, stripOffset)
				return
			}
			s.scale(k)
			k.either(field("As"), eq, imm(asF32), func() { s.store(sp, asF32, stripOffset) }, func() { s.store(sp, s.from, stripNarrow) })
			k.add(stripNarrow, imm(k.lanes*s.from.size()))
		})
		advance := func(position, stride gp, pixels int) {
			k.mov(stripPixel, stride)
			k.mul(stripPixel, imm(pixels))
			k.add(position, stripPixel)
		}
		advance(stripY, stripYStride, s.pixels)
		advance(stripTile, stripXStride, s.pixels*s.stride)
	})
}

func (s strip) scale(k *kernel) {
	scale, bias := vec(s.pixels), vec(s.pixels+1)
	k.mov(stripPixel, field("Scales"))
	k.load(scale, mem{stripPixel, stripOffset, 0})
	k.mov(stripPixel, field("Bias"))
	k.load(bias, mem{stripPixel, stripOffset, 0})
	for sum := range vec(s.pixels) {
		k.mulAdd(sum, sum, scale, bias)
	}
}

func (s strip) store(sp span, as element, offset gp) {
	limits, level := sp.loadLimits(vec(s.pixels), vec(s.pixels+1)), vec(s.pixels+2)
	if as == asU8 {
		sp.broadcast(level, field("Level"))
	}
	sp.address(stripPixel, mem{stripY, offset, 0})
	for sum := range vec(s.pixels) {
		if as.limit(limits, sum); as == asU8 {
			sp.machine.(wordAdder).addWords(sum, sum, level)
		}
		as.storeFrom(sp, sum, at(stripPixel, 0), 0)
		sp.add(stripPixel, stripYStride)
	}
}

func (s strip) start(k *kernel) {
	if s.pool {
		k.load(0, float(math.Inf(-1)))
	} else {
		k.mov(stripWeights, field("Weights"))
		k.load(0, mem{stripWeights, stripOffset, 0})
	}
	for sum := vec(1); sum < vec(s.pixels); sum++ {
		k.load(sum, vec(0))
	}
}

// fold takes in one row of the window.
func (s strip) fold(k *kernel) {
	x := vec(s.pixels)
	weight := func(tap int) vec { return x + 1 + vec(tap) }
	for tap := 0; tap < s.window && !s.pool; tap++ {
		k.add(stripWeights, stripWeightStride)
		k.load(weight(tap), mem{stripWeights, stripOffset, 0})
	}
	k.mov(stripPixel, at(stripRow, 0))
	k.add(stripPixel, stripTile)
	for column := range (s.pixels-1)*s.stride + s.window {
		if s.from == asF32 {
			k.load(x, mem{stripPixel, stripOffset, 0})
		} else {
			s.from.loadFloats(span{k, 1, false}, x, mem{stripPixel, stripNarrow, 0}, 0)
		}
		k.add(stripPixel, stripXStride)
		for sum := range vec(s.pixels) {
			switch tap := column - int(sum)*s.stride; {
			case tap < 0 || tap >= s.window:
			case s.pool:
				k.maxNaN(sum, x, x+1)
			default:
				k.mulAdd(sum, x, weight(tap), sum)
			}
		}
	}
}
