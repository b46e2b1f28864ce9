package cpu

import (
	"math"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/kernels"
)

// widening is the form of a direct layer whose packed weights stay in 16 or 8 bits. A panel's bias stays in f32,
// and the scale of 8-bit weights follows the panels. The zero value stands for f32 weights.
//
// A few rows are limited by memory, and their tile widens the weights in its registers. The results have the same
// bits however the rows are divided.
type widening struct {
	stored lowp.Format
	// keeps has the first of many rows' tiles keep each slice in f32, so that the others are plain tiles.
	keeps bool
}

var narrowFormats = map[lowp.Format]kernels.Narrow{
	lowp.BF16: kernels.BF16, lowp.F16: kernels.F16, lowp.E5M2: kernels.E5M2, lowp.E4M3: kernels.E4M3,
}

func (n widening) widens() bool { return n.stored != "" }

// weightSize returns the bytes in a packed weight.
func (n widening) weightSize() int {
	if n.widens() {
		return n.stored.WeightType().Size()
	}
	return 4
}

// wideningTactics lists the candidates for a layer that is not depthwise, the likeliest first. Paired and
// Winograd weights are sums and products, which the format could not hold.
func wideningTactics(p problem, set *kernels.Set) (list []tactic) {
	add := func(t tile, keeps bool) {
		for _, s := range p.splits() {
			d := direct{tile: t, split: s, widening: widening{p.format, keeps}}
			if p.tail.window != nil {
				banded := d
				banded.banded = true
				list = append(list, banded)
			}
			list = append(list, d)
		}
	}
	tiles := tilesFor(set, p.filters/p.groups)
	for _, t := range tiles {
		add(t, true)
	}
	// This needs no workspace. On fewer rows the two are the same, and a tie must not slow a larger batch.
	if p.pixels() > len(set.Widenings[0].Tiles) {
		add(tiles[0], false)
	}
	return list
}

func (d direct) wideningKernel() string {
	family := d.set.Widenings[d.vectors-1]
	if d.keeps {
		return family.Keeping.Name
	}
	return family.Tiles[len(family.Tiles)-1].Name
}

// packNarrow is pack for a weight as it is stored, with its scale if it is in fp8.
func (d direct) packNarrow(dst []float32, p problem, weight *tensor.Tensor, bias []float32, scale float32) {
	c := d.cut(p)
	filters := p.filters / p.groups
	for group := range p.groups {
		for _, pn := range c.panels {
			packed, filter := dst[(group*roundUp(filters, d.set.Lanes)+pn.start)*c.panelRows:], group*filters+pn.start
			flushDenormals(packed[:copy(packed, bias[filter:][:pn.count])])
			source := first(weight.Bytes()[filter*p.depth()*d.weightSize():])
			if d.stored.FP8() {
				rows := packPanel[uint8](packed[pn.width:], source, p, pn)
				for i := 0; d.stored == lowp.E4M3 && i < len(rows); i++ {
					if rows[i]&0x7f == 0x7f { // The kernels would read a number.
						packed[i%pn.width] = float32(math.NaN())
					}
				}
				continue
			}
			rows := packPanel[uint16](packed[pn.width:], source, p, pn)
			for i := 0; d.stored == lowp.BF16 && i < len(rows); i++ {
				if rows[i]&0x7f80 == 0 { // No other format reaches f32's denormals.
					rows[i] = 0
				}
			}
		}
	}
	if d.stored == lowp.E4M3 {
		scale *= kernels.E4M3Divisor
	}
	if d.stored.FP8() {
		dst[d.factors(p, &c)] = scale
	}
}

// packPanel writes a row for each tap and channel of the panel's filters, which start at source, and returns the rows.
func packPanel[T uint8 | uint16](dst []float32, source unsafe.Pointer, p problem, pn panel) []T {
	taps, depth, channels := p.taps(), p.depth(), p.channels/p.groups
	rows, weight := unsafe.Slice((*T)(first(dst)), depth*pn.width), unsafe.Slice((*T)(source), depth*pn.count)
	for k := range depth {
		row, from := rows[k*pn.width:][:pn.count], weight[k%channels*taps+k/channels:]
		for j := range row {
			row[j] = from[j*depth]
		}
	}
	return rows
}

// widener is what a direct step needs to widen its weights.
type widener struct {
	narrow kernels.Narrow
	scale  int  // Among the packed weights.
	wide   view // Each worker's copy of a slice, if any is kept.
}

// planWidening returns the views that the step uses for it.
func (s *directStep) planWidening(p *planner) []view {
	if !s.widens() {
		return nil
	}
	s.narrow, s.scale = narrowFormats[s.stored], s.direct.factors(s.problem, &s.cut)
	if !s.keeps || s.pixels() <= len(s.set.Widenings[0].Tiles) {
		return nil
	}
	depth := 0
	for _, part := range s.slices {
		depth = max(depth, part.depth())
	}
	s.wide = p.scratch(4 * depth * s.panels[0].width)
	return []view{s.wide}
}

// multiplyNarrow is multiply for a narrow g.B.
func (s *directStep) multiplyNarrow(w *worker, g *kernels.Gemm, rows, ahead int) {
	family := &s.set.Widenings[(g.N-1)/s.set.Lanes]
	height := len(family.Tiles)
	if g.Narrow = s.narrow; s.stored.FP8() {
		g.Scale = s.layer.packed[s.scale]
	}
	if !s.keeps || rows <= height {
		for ; rows > height; rows -= height {
			family.Tiles[height-1].Run(g)
			skipRows(g, height)
		}
		family.Tiles[rows-1].Run(g)
		return
	}
	// The rows of a band come one after another to the same weights.
	if g.Wide = w.own(&s.wide); !s.banded || w.widened != g.B {
		family.Keeping.Run(g)
		skipRows(g, height)
		w.widened, rows = g.B, rows-height
	}
	g.B = g.Wide
	s.multiply(g, rows, ahead)
}

// skipRows moves g past so many rows, which are not its last.
func skipRows(g *kernels.Gemm, rows int) {
	if g.Table == nil {
		g.A = unsafe.Add(g.A, rows*g.AStride)
	} else {
		g.Table = (*int32)(unsafe.Add(unsafe.Pointer(g.Table), rows*g.TableStride))
	}
	if g.Add != nil {
		g.Add = unsafe.Add(g.Add, rows*g.AddStride)
	}
	g.C = unsafe.Add(g.C, rows*g.CStride)
}
