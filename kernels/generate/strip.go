package main

import (
	"fmt"
	"math"
)

func stripFamily(f *file) {
	for _, s := range []strip{{pool: true, window: 2}, {pool: true, window: 3}, {window: 3}, {window: 5}, {window: 7}} {
		for s.stride = 1; s.stride <= 2; s.stride++ {
			for _, s.pixels = range []int{1, 4, 7} {
				name := "depthwise"
				if s.pool {
					name = "maxpool"
				}
				name = fmt.Sprintf("%s_f32_w%ds%dx%d", name, s.window, s.stride, s.pixels)
				f.list("s.addStrip(StripShape{%t, %d, %d}, %d, %s)", s.pool, s.window, s.stride, s.pixels, f.define(name, "Strip", s.write))
			}
		}
	}
}

// strip writes a kernel that keeps a vector of channels in registers for each of so many pixels.
type strip struct {
	pool                   bool
	window, stride, pixels int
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
)

func (s strip) write(k *kernel) {
	walk := k.columns(field("Channels"), stripOffset, 1)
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
		walk(func(sp span) {
			s.start(k)
			k.address(stripRow, field("Rows"))
			k.repeat(func() {
				s.fold(k)
				k.add(stripRow, imm(8))
			}, stripRow, lt, stripRowsEnd)
			limits := k.loadLimits(vec(s.pixels), vec(s.pixels+1))
			k.address(stripPixel, mem{stripY, stripOffset, 0})
			for sum := range vec(s.pixels) {
				limits.clamp(sum)
				sp.write(at(stripPixel, 0), 0, sum)
				k.add(stripPixel, stripYStride)
			}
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
		k.load(x, mem{stripPixel, stripOffset, 0})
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
