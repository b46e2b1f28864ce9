package cpu

import (
	"fmt"
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/window"
)

// direct runs a layer as one matrix product for each group, finding each tap's pixel through a table.
// Each panel is packed as its bias, then a row for each tap and channel.
type direct struct {
	tile
	split split
}

const (
	// sliceBytes bounds the weights that one pass over the rows reads. They, the next slice and the rows
	// share the second-level cache.
	sliceBytes = 128 << 10
	// blockBytes bounds the input rows that a chunk reads again for every panel.
	blockBytes = 128 << 10
	// chunkFLOP is the least work that is worth a chunk of its own, and callFLOP the most for one kernel call.
	chunkFLOP, callFLOP = 1 << 19, 1 << 25
)

func (d direct) String() string { return fmt.Sprintf("%v/%s", d.tile, d.split) }

func (d direct) size(p problem) int {
	return p.groups * roundUp(p.filters/p.groups, d.set.Lanes) * (p.depth() + 1)
}

func (d direct) pack(dst []float32, p problem, weight, bias []float32) {
	taps, depth, channels, filters := p.taps(), p.depth(), p.channels/p.groups, p.filters/p.groups
	for group := range p.groups {
		for _, pn := range d.panels(filters) {
			f := group*filters + pn.start
			copy(dst, bias[f:f+pn.count])
			for c := range channels {
				for tap := range taps {
					row := dst[(1+tap*channels+c)*pn.width:][:pn.count]
					for j := range row {
						row[j] = weight[(f+j)*depth+c*taps+tap]
					}
				}
			}
			dst = dst[(depth+1)*pn.width:]
		}
	}
}

// depthSlice is a part of each output's sum: some whole taps, or some channels of one.
type depthSlice struct{ tap, taps, channel, channels int }

func sliceDepth(taps, channels, most int) []depthSlice {
	var list []depthSlice
	if channels <= most {
		for i, count := 0, ceilDiv(taps, most/channels); i < count; i++ {
			tap, n := share(taps, count, i)
			list = append(list, depthSlice{tap, n, 0, channels})
		}
		return list
	}
	step := roundUp(ceilDiv(channels, ceilDiv(channels, most)), 16)
	for tap := range taps {
		for c := 0; c < channels; c += step {
			list = append(list, depthSlice{tap, 1, c, min(step, channels-c)})
		}
	}
	return list
}

// directStep is a direct layer in one plan.
type directStep struct {
	*task
	direct
	x              matrix
	table          []int32 // Nil when each row of y reads the same row of x.
	zeros          []float32
	taps, channels int // Of a row of the product.
	panels         []panel
	slices         []depthSlice
	rowBlocks      int
	panelBlocks    int
}

func (d direct) plan(p *planner, t *task) {
	s := &directStep{task: t, direct: d, taps: t.taps(), channels: t.channels / t.groups, panels: d.panels(t.filters / t.groups)}
	switch last := len(t.window) - 1; {
	case t.pointwise():
		s.x = t.input(p)
	case t.groups == 1 && t.channels <= 8 && t.window[last].Dilation == 1:
		s.mergeTaps(p)
	default:
		s.x, s.table = t.input(p), pixelTable(t.batch, t.window)
	}
	s.zeros = alignedFloats(s.channels)
	s.slices = sliceDepth(s.taps, s.channels, sliceBytes/(4*d.width()))

	tiles, panels := ceilDiv(t.y.rows, d.height()), t.groups*len(s.panels)
	want := p.chunks(t.flop(), chunkFLOP)
	if d.split == byPixels {
		rowBytes := 4 * t.channels * min(t.taps(), 2)
		s.rowBlocks = min(tiles, p.balanced(max(min(want, tiles/4), ceilDiv(t.y.rows*rowBytes, blockBytes), 1)))
		s.panelBlocks = min(panels, ceilDiv(min(want, p.threads), s.rowBlocks))
	} else {
		s.panelBlocks = min(panels, want)
		s.rowBlocks = ceilDiv(want, s.panelBlocks)
	}
	call := 2 * t.y.rows * d.width() * s.slices[0].taps * s.slices[0].channels
	s.rowBlocks = min(tiles, max(s.rowBlocks, ceilDiv(call, callFLOP)))
	t.finish(p, s.rowBlocks*s.panelBlocks, s.run, s.x.view)
}

// mergeTaps serves a layer with few channels, whose taps are too short to be worth finding one by one. It
// copies the input with its last axis padded, so that a whole row of the kernel is one run of memory.
func (s *directStep) mergeTaps(p *planner) {
	w := slices.Clone(s.window)
	a := &w[len(w)-1]
	x := p.view(s.task.x)
	shape := slices.Clone(x.shape)
	shape[len(shape)-1] += a.Before + a.After
	padded := p.temp(tensor.F32, shape, channelsLast(len(shape), 1))
	if a.Before+a.After > 0 {
		p.clear(padded)
	}
	p.copy(padded.slice(len(shape)-1, a.Before, a.In, 1), x)
	s.taps, s.channels = s.taps/a.Kernel, s.channels*a.Kernel
	*a = window.Axis{In: a.In + a.Before + a.After, Out: a.Out, Kernel: 1, Stride: a.Stride, Dilation: 1}
	s.x, s.table = matrix{view: padded, stride: 4 * shape[1]}, pixelTable(s.batch, w)
}

func (s *directStep) run(w *worker, chunk int) {
	rowBlock, panelBlock := chunk/s.panelBlocks, chunk%s.panelBlocks
	if s.split == byFilters {
		rowBlock, panelBlock = chunk%s.rowBlocks, chunk/s.rowBlocks
	}
	row, rows := share(ceilDiv(s.y.rows, s.height()), s.rowBlocks, rowBlock)
	row, rows = row*s.height(), min(rows*s.height(), s.y.rows-row*s.height())
	if s.split == byFilters {
		row, rows = share(s.y.rows, s.rowBlocks, rowBlock)
	}
	firstPanel, panels := share(s.groups*len(s.panels), s.panelBlocks, panelBlock)
	filters, depth := s.filters/s.groups, s.taps*s.channels

	g := &w.gemm
	g.AStride, g.CStride, g.TableStride, g.Zero = s.x.stride, s.y.stride, 4*s.taps, first(s.zeros)
	for i := firstPanel; i < firstPanel+panels; i++ {
		group, pn := i/len(s.panels), s.panels[i%len(s.panels)]
		packed := s.layer.packed[(group*roundUp(filters, s.set.Lanes)+pn.start)*(depth+1):]
		column := group*filters + pn.start
		for j, part := range s.slices {
			g.Taps, g.K, g.N = part.taps, part.channels, pn.count
			g.B = unsafe.Pointer(&packed[(1+part.tap*s.channels+part.channel)*pn.width])
			if s.table == nil {
				g.A, g.Table = w.cell(&s.x, row, group*s.channels+part.channel), nil
			} else {
				g.A, g.Table = w.cell(&s.x, 0, group*s.channels+part.channel), &s.table[row*s.taps+part.tap]
			}
			g.C = w.cell(&s.y, row, column)
			switch {
			case j > 0:
				g.Bias, g.Add, g.AddStride = noBias, g.C, g.CStride
			case s.add != nil:
				g.Bias, g.Add, g.AddStride = first(packed), w.cell(s.add, row, column), s.add.stride
			default:
				g.Bias, g.Add = first(packed), nil
			}
			if g.Min, g.Max = identity.min, identity.max; j == len(s.slices)-1 {
				g.Min, g.Max = s.activation.min, s.activation.max
			}
			size := 4 * part.taps * part.channels * pn.width
			g.Prefetch = uintptr(g.B) + uintptr(size)
			multiply(s.set, g, rows, size)
		}
		s.activation.apply(w, w.cell(&s.y, row, column), s.y.stride, rows, pn.count)
	}
}

// pixelTable lists, for each output pixel and tap, the input pixel that it reads, or a negative number.
func pixelTable(batch int, w window.Window) []int32 {
	taps, in, out := w.Kernel().Len(), w.In().Len(), w.Out().Len()
	table := make([]int32, batch*out*taps)
	for tap := range taps {
		for pixel, source := range w.Sources(tap) {
			for n := range batch {
				entry := source
				if source >= 0 {
					entry += n * in
				}
				table[(n*out+pixel)*taps+tap] = int32(entry)
			}
		}
	}
	return table
}
