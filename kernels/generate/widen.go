package main

import (
	"fmt"
	"strings"
)

// narrow is a format of weights, numbered as kernels.Narrow is.
type narrow int

const (
	narrowBF16 narrow = iota
	narrowF16
	narrowE5M2
	narrowE4M3
)

func (n narrow) size() int {
	if n == narrowBF16 || n == narrowF16 {
		return 2
	}
	return 1
}

// widener is a machine that reads narrow weights.
type widener interface {
	// widen sets one or two registers, from dst on, to the weights at src. An 8-bit weight is moved into place
	// in an f16, which the processor converts: so a subnormal is never a denormal float32.
	widen(dst vec, count int, src mem, format narrow)
}

const (
	// widenRows is the tallest widening tile. More rows share weights that were widened once.
	widenRows = 4
	// widenAhead is how many bytes ahead of its reads a tile fetches. The processor stops at the end of a page.
	widenAhead = 2048
)

func widenFamily(f *file) {
	for i := range f.tileRows {
		var tiles []string
		width := (i + 1) * f.lanes
		for rows := 1; rows <= widenRows; rows++ {
			t := wideningTile{tile: tile{rows: rows, vectors: i + 1}}
			tiles = append(tiles, f.define(fmt.Sprintf("widen_%dx%d", rows, width), "Gemm", t.write))
		}
		t := wideningTile{tile{rows: widenRows, vectors: i + 1}, true}
		keeping := f.define(fmt.Sprintf("widen_keep_%dx%d", widenRows, width), "Gemm", t.write)
		f.list("s.Widenings = append(s.Widenings, Widening{[]Kernel[Gemm]{\n%s,\n}, %s})", strings.Join(tiles, ",\n"), keeping)
	}
}

// wideningTile writes a GEMM kernel for one tile, with an inner loop for each narrow format. The formats share
// the rest, which is most of the code.
type wideningTile struct {
	tile
	keeps bool
}

// The rows of A leave these registers free.
const (
	widenKept gp = widenRows + iota // Where the next widened weights go.
	widenEnd                        // The bytes in a run of A.
)

func (t wideningTile) write(k *kernel) {
	t.kernel = k
	rest := t.partialVector()
	c, add := t.variable(field("C")), t.variable(field("Add"))
	t.broadcast(0, field("Scale"))
	var scale operand = vec(k.vectors - 2)
	if t.spare(t.vectors) >= scale.(vec) {
		scale = t.reserve(t.width())
	}
	t.store(scale, 0)
	t.mov(widenEnd, field("K"))
	t.mul(widenEnd, imm(4))
	t.mov(gemmB, field("B"))
	if t.keeps {
		t.mov(widenKept, field("Wide"))
	}
	t.either(field("Table"), eq, imm(0), func() { t.mov(gemmNext, field("A")) }, func() { t.mov(gemmNext, field("Table")) })
	entry := t.variable(gemmNext)
	t.start(c, add)
	t.times(field("Taps"), func() {
		t.pointAtRows(entry)
		t.mov(gemmDepth, imm(0))
		for format := range narrowE4M3 + 1 {
			t.unless(field("Narrow"), ne, imm(format), func() {
				t.repeat(func() { t.step(format, scale) }, gemmDepth, lt, widenEnd)
			})
		}
	})
	t.either(rest, eq, imm(0), func() { t.finish(c, add, false) }, func() { t.finish(c, add, true) })
}

// step multiplies by one row of B.
func (t wideningTile) step(format narrow, scale operand) {
	size := t.lanes * format.size() // Of a vector.
	for offset := 0; offset < t.vectors*size; offset += 64 {
		t.prefetch(1, at(gemmB, widenAhead+offset))
	}
	for v := 0; v < t.vectors; v += 2 {
		t.machine.(widener).widen(t.spare(v), min(2, t.vectors-v), at(gemmB, v*size), format)
	}
	for v := range t.vectors {
		if format.size() == 1 {
			t.arith("mul", t.spare(v), t.spare(v), scale)
		}
		if t.keeps {
			t.store(at(widenKept, v*t.width()), t.spare(v))
		}
	}
	for row := range t.rows {
		a := t.spare(t.vectors)
		t.broadcast(a, mem{gp(row), gemmDepth, 0})
		for v := range t.vectors {
			t.mulAdd(t.sum(row, v), a, t.spare(v), t.sum(row, v))
		}
	}
	if t.keeps {
		t.add(widenKept, imm(t.vectors*t.width()))
	}
	t.add(gemmB, imm(t.vectors*size))
	t.add(gemmDepth, imm(4))
}

// lowHalf names the lower half of a register.
func (x *x86) lowHalf(v vec) string {
	if x.wide {
		return fmt.Sprint("Y", int(v))
	}
	return firstQuad(v)
}

func (x *x86) widen(dst vec, count int, src mem, format narrow) {
	if format.size() == 2 {
		for v := dst; v < dst+vec(count); v++ {
			if format == narrowF16 {
				x.do("VCVTPH2PS", src, v)
			} else {
				x.do("VPMOVZXWD", src, v)
				x.shiftLeft(v, v, 16)
			}
			src.offset += x.k.width() / 2
		}
		return
	}
	var halves operand = dst
	if count == 1 {
		halves = x.lowHalf(dst)
	}
	x.do("VPMOVSXBW", src, halves)
	if format == narrowE5M2 {
		x.do("VPSLLW", imm(8), halves, halves)
	} else {
		x.do("VPSLLW", imm(7), halves, halves)
		x.do("VANDPS", ^lit(0x40004000), halves, halves) // The copy of the sign.
	}
	if count == 2 {
		extract := "VEXTRACTF128"
		if x.wide {
			extract = "VEXTRACTF64X4"
		}
		x.do(extract, imm(1), dst, x.lowHalf(dst+1))
	}
	for v := dst; v < dst+vec(count); v++ {
		x.do("VCVTPH2PS", x.lowHalf(v), v)
	}
}

func (m *arm64) widen(dst vec, count int, src mem, format narrow) {
	m.later(func() {
		m.do(map[int]string{4: "FMOVS", 8: "FMOVD", 16: "FMOVQ"}[4*count*format.size()], m.place(src), whole(dst))
		switch format {
		case narrowE5M2:
			m.word(bytesToTopWord(dst, dst))
		case narrowE4M3:
			m.word(signedBytesLeftWord(dst, dst, 7))
			m.word(clearTopBitsWord(dst, 0x40)) // The copy of the sign.
		}
		for half := count - 1; half >= 0; half-- {
			if format == narrowBF16 {
				m.word(halvesToTopWord(dst+vec(half), dst, half))
			} else {
				m.word(widenHalvesWord(dst+vec(half), dst, half))
			}
		}
	}, dst, dst+vec(count-1))
}
