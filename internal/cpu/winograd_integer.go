package cpu

import (
	"fmt"
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/kernels"
)

// integerWinograd runs an int8 3x3 convolution with fewer multiplications, and with the direct form's bits: see
// [kernels.IntegerWinograd]. A panel is packed as a row for each plane and pair of channels. block is as in [winograd].
type integerWinograd struct {
	tile
	transform *kernels.IntegerWinograd
	block     int
}

func integerWinogradTactics(p problem, set *kernels.Set) (best, others []tactic) {
	if p.format != lowp.Int8 || !p.suitsWinograd() || p.channels%2 != 0 {
		return nil, nil
	}
	for i := range set.IntegerWinograds {
		tr := &set.IntegerWinograds[i]
		tiles := tileWindow(p.window, tr.Out).Out().Len() * p.batch
		if tiles < 8 {
			continue
		}
		for j, t := range dotTilesFor(set, &set.Words, p.filters) {
			for _, block := range []int{0, 2 * t.height(), 4 * t.height(), 8 * t.height()} {
				if block == 0 && tiles > 256 || block > 0 && tiles <= block || j > 0 && p.filters%t.width() != 0 {
					continue
				}
				others = append(others, integerWinograd{t, tr, block})
				// Where one instruction multiplies bytes, the transforms seldom pay.
				if j == 0 && tiles >= 36 && set.BytePairs.Tiles != nil && (block == 0 || block == 4*t.height()) {
					best = []tactic{others[len(others)-1]}
				}
			}
		}
	}
	return best, slices.DeleteFunc(others, func(t tactic) bool { return slices.Contains(best, t) })
}

func (g integerWinograd) String() string {
	return fmt.Sprintf("winograd_%dx3/%v/%s", g.transform.Out, g.tile, winogradSplit(g.block))
}

func (g integerWinograd) unpaired(problem) tactic { return g }
func (g integerWinograd) offset() int             { return 0 }
func (g integerWinograd) planes() int             { return g.transform.In * g.transform.In }

func (g integerWinograd) exactWith(p problem, weight []float32) dotsTactic {
	for filter := range slices.Chunk(weight, p.depth()) {
		var above, below float32
		for _, w := range filter {
			above, below = above+max(w, 0), below-min(w, 0)
		}
		if 255*int(max(above, below)) >= g.transform.Limit {
			return dottedTactics(p, g.set, fastestDots(p, g.set))[0].(dotted).exactWith(p, weight)
		}
	}
	return g
}

func (g integerWinograd) size(p problem) int {
	return roundUp(p.filters, g.set.Lanes) * g.planes() * p.channels / 2
}

func (g integerWinograd) pack(dst []float32, p problem, weight, _ []float32) {
	matrix := g.transform.Weights
	for _, pn := range g.panels(p.filters) {
		plane := p.channels * pn.width
		packed := unsafe.Slice((*int16)(first(dst[pn.start*g.planes()*p.channels/2:])), g.planes()*plane)
		for c := range p.channels {
			for j := range pn.count {
				filter, at := (*[9]float32)(weight[((pn.start+j)*p.channels+c)*9:]), (c/2*pn.width+j)*2+c%2
				for _, down := range matrix {
					var columns [3]int
					for x := range columns {
						columns[x] = down[0]*int(filter[x]) + down[1]*int(filter[3+x]) + down[2]*int(filter[6+x])
					}
					for _, across := range matrix {
						packed[at] = int16(across[0]*columns[0] + across[1]*columns[1] + across[2]*columns[2])
						at += plane
					}
				}
			}
		}
	}
}

// integerWinogradStep is such a layer in one plan.
type integerWinogradStep struct {
	finisher
	integerWinograd
	x                     matrix
	table                 []int32
	zero                  unsafe.Pointer
	panels                []panel
	converter             kernels.Kernel[kernels.Convert]
	tiles, blocks         int
	across, down          int // Tiles of an image.
	inputs, products      view
	tileStride            int
	inputPlane, sumsPlane int
	sumsRow               int // The sums follow the planes of products.
}

func (g integerWinograd) plan(p *planner, t *task) {
	in := tileWindow(t.window, g.transform.Out)
	s := &integerWinogradStep{
		integerWinograd: g, x: t.input(p), table: pixelTable(t.batch, in), zero: t.padding(t.channels), panels: g.panels(t.filters),
		tiles: t.batch * in.Out().Len(), down: in[0].Out, across: in[1].Out, tileStride: spaced(2 * roundUp(t.channels, 2*g.set.Lanes)),
	}
	s.blocks = winogradBlocks(p, g.tile, g.block, s.tiles, len(s.panels))
	most := ceilDiv(s.tiles, s.blocks)
	var uses []view
	s.finisher, uses = t.newFinisher(p, most*g.transform.Out, g.width())
	s.converter = s.converterFor(g.set, kernels.AsI32)
	s.sumsPlane, s.sumsRow = spaced(4*most*g.width()), spaced(4*min(most, s.across)*g.transform.Out*g.width())
	s.products = p.scratch(g.planes()*s.sumsPlane + g.transform.Out*s.sumsRow)
	if uses = append(uses, s.products); g.block > 0 {
		s.inputPlane = spaced(most * s.tileStride)
		s.inputs = p.scratch(g.planes() * s.inputPlane)
		t.finish(p, s.blocks, s.runBlock, append(uses, s.x.view, s.inputs)...)
		return
	}
	s.inputPlane = spaced(s.tiles * s.tileStride)
	s.inputs = p.bytes(g.planes() * s.inputPlane)
	parts := min(s.tiles, 4*p.threads)
	p.emit(&step{kernel: g.transform.Input.Name, bytes: int64(s.inputs.buffer.size), chunks: parts, run: func(w *worker, chunk int) {
		tile, count := share(s.tiles, parts, chunk)
		s.transformInput(w, unsafe.Add(w.at(&s.inputs), tile*s.tileStride), tile, count)
	}}, s.x.view, s.inputs)
	t.finish(p, len(s.panels)*s.blocks, s.runPanel, append(uses, s.inputs)...)
}

func (s *integerWinogradStep) runBlock(w *worker, chunk int) {
	tile, count := share(s.tiles, s.blocks, chunk)
	s.transformInput(w, w.own(&s.inputs), tile, count)
	for _, pn := range s.panels {
		s.compute(w, w.own(&s.inputs), pn, tile, count)
	}
}

func (s *integerWinogradStep) runPanel(w *worker, chunk int) {
	tile, count := share(s.tiles, s.blocks, chunk%s.blocks)
	s.compute(w, unsafe.Add(w.at(&s.inputs), tile*s.tileStride), s.panels[chunk/s.blocks], tile, count)
}

func (s *integerWinogradStep) transformInput(w *worker, inputs unsafe.Pointer, tile, count int) {
	w.transform = kernels.Transform{
		Image: w.at(&s.x.view), ImageStride: s.x.stride, Table: &s.table[tile*s.planes()], Zero: s.zero,
		Planes: inputs, PlaneStride: s.inputPlane, TileStride: s.tileStride, Tiles: count, Channels: s.channels,
	}
	s.transform.Input.Run(&w.transform)
}

// compute multiplies some transformed tiles by one panel, and writes their pixels.
func (s *integerWinogradStep) compute(w *worker, inputs unsafe.Pointer, pn panel, tile, count int) {
	packed, products := unsafe.Pointer(&s.layer.packed[pn.start*s.planes()*s.channels/2]), w.own(&s.products)
	size, pixel, g := 2*s.channels*pn.width, 4*pn.width, &w.gemm
	*g = kernels.Gemm{AStride: s.tileStride, Taps: 1, K: s.channels / 2, Start: noBias, N: pn.width, CStride: pixel, As: kernels.AsI32}
	for plane := range s.planes() {
		g.A, g.B, g.C = unsafe.Add(inputs, plane*s.inputPlane), unsafe.Add(packed, plane*size), unsafe.Add(products, plane*s.sumsPlane)
		g.Prefetch = uintptr(g.B) + uintptr(size)
		s.multiply(g, count, size)
	}
	side, height, width := s.transform.Out, s.window[0].Out, s.window[1].Out
	sums := unsafe.Add(products, s.planes()*s.sumsPlane)
	const mostRun = 4 // Their sums stay in the first-level cache.
	for done := 0; done < count; {
		at := tile + done
		image, y, x := at/s.across/s.down, at/s.across%s.down*side, at%s.across*side
		run := min(count-done, s.across-at%s.across, mostRun)
		w.transform = kernels.Transform{
			Image: sums, ImageStride: pixel, AddStride: s.sumsRow,
			Planes: unsafe.Add(products, done*pixel), PlaneStride: s.sumsPlane, TileStride: pixel, Tiles: run, Channels: pn.count,
		}
		s.transform.Output.Run(&w.transform)
		for line := range min(side, height-y) {
			s.convert(w, s.converter, region{unsafe.Add(sums, line*s.sumsRow), pixel}, (image*height+y+line)*width+x, min(run*side, width-x), pn.start, pn.count)
		}
		done += run
	}
}
