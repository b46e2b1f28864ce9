package cpu

import (
	"unsafe"

	"github.com/kiln-engine/kiln/kernels"
)

// tile is a choice of GEMM register tile. Weights are cut into panels of its width; the last may be narrower.
type tile struct {
	set     *kernels.Set
	vectors int
	paired  bool
	dots    *kernels.Dots // Nil for f32.
}

// tilesFor lists the plain tiles worth trying for so many columns, the likeliest first.
func tilesFor(set *kernels.Set, columns int) []tile {
	most := min(len(set.Tiles), ceilDiv(columns, set.Lanes))
	usual := min(most, ceilDiv(len(set.Tiles)*2, 3)+len(set.Tiles)/4) // 6x64 on AVX-512, and 6x16 on AVX2.
	tiles := []tile{{set: set, vectors: usual}}
	for vectors := most; vectors >= 2; vectors-- {
		if vectors != usual {
			tiles = append(tiles, tile{set: set, vectors: vectors})
		}
	}
	return tiles
}

// family returns the kernels that are so many vectors wide, shortest first.
func (t tile) family(vectors int) []kernels.Kernel[kernels.Gemm] {
	if t.dots != nil {
		return t.dots.Tiles[vectors-1]
	}
	if t.paired {
		return t.set.Paired[vectors-1]
	}
	return t.set.Tiles[vectors-1]
}

func (t tile) String() string { return t.family(t.vectors)[t.height()-1].Name }
func (t tile) height() int    { return len(t.family(t.vectors)) }
func (t tile) width() int     { return t.vectors * t.set.Lanes }

// header returns how many rows come before each packed matrix.
func (t tile) header() int {
	if t.paired {
		return kernels.PairedHeader
	}
	return 0
}

// panel is a run of output channels.
type panel struct {
	start, count int
	width        int // count, rounded up to whole vectors.
}

func (t tile) panels(columns int) []panel { return cutPanels(columns, t.width(), t.set.Lanes) }

func cutPanels(columns, width, lanes int) []panel {
	var panels []panel
	for start := 0; start < columns; start += width {
		count := min(width, columns-start)
		panels = append(panels, panel{start, count, roundUp(count, lanes)})
	}
	return panels
}

// multiply is tile.multiply with plain kernels.
func multiply(set *kernels.Set, g *kernels.Gemm, rows, ahead int) {
	tile{set: set}.multiply(g, rows, ahead)
}

// multiply runs g over so many rows, in tiles of near-equal height. Meanwhile it prefetches ahead bytes from
// g.Prefetch. It changes the fields of g that move from row to row.
func (t tile) multiply(g *kernels.Gemm, rows, ahead int) {
	family := t.family((g.N-1)/t.set.Lanes + 1)
	tiles := ceilDiv(rows, len(family))
	height, taller := rows/tiles, rows%tiles
	prefetches := ceilDiv(g.Taps*g.K*t.set.Lanes, 16) // In each tile.
	if t.paired {
		g.Pairs = g.K / 3
		prefetches = max(1, g.Pairs*t.set.Lanes/8)
	}
	g.PrefetchStep = min(cacheLine, ceilDiv(ahead, tiles*prefetches))
	if taller > 0 {
		g.Tiles = taller
		family[height].Run(g)
		done := taller * (height + 1)
		if g.Table == nil {
			g.A = unsafe.Add(g.A, done*g.AStride)
		} else {
			g.Table = (*int32)(unsafe.Add(unsafe.Pointer(g.Table), done*g.TableStride))
		}
		if g.Add != nil {
			g.Add = unsafe.Add(g.Add, done*g.AddStride)
		}
		if t.paired || t.dots != nil && g.Terms != nil {
			g.Terms = termsAt(unsafe.Pointer(g.Terms), done)
		}
		g.C = unsafe.Add(g.C, done*g.CStride)
		g.Prefetch += uintptr(taller * prefetches * g.PrefetchStep)
	}
	g.Tiles = tiles - taller
	family[height-1].Run(g)
}

// noBias is a bias of zeros for the widest tile.
var noBias = first(alignedFloats(64))
