package cpu

import (
	"unsafe"

	"github.com/kiln-engine/kiln/kernels"
)

// tile is a choice of GEMM register tile. Weights are cut into panels of its width; the last may be narrower.
type tile struct {
	set     *kernels.Set
	vectors int
}

// tilesFor lists the tiles worth trying for so many columns, the likeliest first.
func tilesFor(set *kernels.Set, columns int) []tile {
	most := min(len(set.Tiles), ceilDiv(columns, set.Lanes))
	usual := min(most, ceilDiv(len(set.Tiles)*2, 3)+len(set.Tiles)/4) // 6x64 on AVX-512, and 6x16 on AVX2.
	tiles := []tile{{set, usual}}
	for vectors := most; vectors >= 2; vectors-- {
		if vectors != usual {
			tiles = append(tiles, tile{set, vectors})
		}
	}
	return tiles
}

func (t tile) String() string { return t.set.Tiles[t.vectors-1][t.height()-1].Name }
func (t tile) height() int    { return len(t.set.Tiles[t.vectors-1]) }
func (t tile) width() int     { return t.vectors * t.set.Lanes }

// panel is a run of output channels.
type panel struct {
	start, count int
	width        int // count, rounded up to whole vectors.
}

func (t tile) panels(columns int) []panel {
	var panels []panel
	for start := 0; start < columns; start += t.width() {
		count := min(t.width(), columns-start)
		panels = append(panels, panel{start, count, roundUp(count, t.set.Lanes)})
	}
	return panels
}

// multiply runs g over so many rows, in tiles of near-equal height. Meanwhile it prefetches ahead bytes from
// g.Prefetch. It changes the fields of g that move from row to row.
func multiply(set *kernels.Set, g *kernels.Gemm, rows, ahead int) {
	family := set.Tiles[(g.N-1)/set.Lanes]
	tiles := ceilDiv(rows, len(family))
	height, taller := rows/tiles, rows%tiles
	prefetches := ceilDiv(g.Taps*g.K*set.Lanes, 16) // In each tile.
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
		g.C = unsafe.Add(g.C, done*g.CStride)
		g.Prefetch += uintptr(taller * prefetches * g.PrefetchStep)
	}
	g.Tiles = tiles - taller
	family[height-1].Run(g)
}

// noBias is a bias of zeros for the widest tile.
var noBias = first(alignedFloats(64))
