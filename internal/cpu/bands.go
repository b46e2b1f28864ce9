package cpu

import (
	"unsafe"

	"github.com/kiln-engine/kiln/internal/window"
	"github.com/kiln-engine/kiln/kernels"
)

// slide is a window that acts on each channel by itself: a depthwise convolution, or a max pool.
type slide struct {
	pool   bool
	window window.Window
	from   kernels.Element
}

func (s slide) shape() kernels.StripShape {
	return kernels.StripShape{Pool: s.pool, Width: s.window[1].Kernel, Stride: s.window[1].Stride, From: s.from}
}

// banded reports whether there are kernels to run s in bands.
func (s slide) banded() bool {
	return len(s.window) == 2 && s.window[0].Dilation == 1 && s.window[1].Dilation == 1 &&
		s.window[0].Kernel <= kernels.MaxStripHeight && kernels.HasStrip(s.shape())
}

// bandSource makes the rows of an image that a window is about to pass over. Rows count through the batch.
type bandSource interface {
	// begin says that a chunk will ask for these rows, for each of its panels in turn.
	begin(w *worker, first, count int)
	// row writes one panel of a row.
	row(w *worker, pn panel, row, first, count int, y unsafe.Pointer, yStride int)
}

// bandStep slides a window down bands of an image, one panel of channels at a time. Only the rows under the
// window exist, in a ring that stays in the cache and that holds their padding.
type bandStep struct {
	slide
	source     bandSource
	y          matrix
	activation activation
	layer      *layer
	weights    int // Among the layer's packed weights, as packDepthwise lays them out.

	finisher *finisher // Set if the pixels are narrow.

	kernel                kernels.StripKernel
	panels                []panel
	ring                  view
	padding               []float32 // A row.
	pixelSize, rowSize    int
	weightStride          int
	bands, panelBlocks    int // Bands are of one image.
	chunks, mostInputRows int
}

// divide plans all but the source. flop is the work of both.
func (s *bandStep) divide(p *planner, batch int, how split, flop int64) {
	down, across := s.window[0], s.window[1]
	for _, k := range p.set.Strips[s.shape()] { // A tile costs about two pixels more than it holds.
		cost := func(k kernels.StripKernel) int { return ceilDiv(across.Out, k.Pixels) * (k.Pixels + 2) }
		if k.Pixels == 1 || k.Pixels <= across.Out && cost(k) <= cost(s.kernel) {
			s.kernel = k
		}
	}
	s.pixelSize, s.weightStride = s.from.Size()*s.panels[0].width, 4*depthwiseStride(p.set, s.y.columns)
	s.rowSize = spaced(roundUp(s.pixelSize*max(across.Before+across.In, (across.Out-1)*across.Stride+across.Kernel), cacheLine))
	s.ring, s.padding = p.scratch(down.Kernel*s.rowSize), alignedFloats(s.rowSize/4)
	for i := 0; s.pool && i < len(s.padding); i++ {
		s.padding[i] = identity.min
	}

	// Neighbouring bands both make the rows that they share, so bands are few.
	want := ceilDiv(p.chunks(flop, chunkFLOP), batch)
	if how == byFilters {
		s.panelBlocks = min(len(s.panels), want)
		s.bands = min(down.Out, ceilDiv(min(want, p.threads), s.panelBlocks))
	} else {
		s.bands = min(want, down.Out, p.threads*max(1, down.Out/(24*p.threads)))
		s.panelBlocks = min(len(s.panels), ceilDiv(min(want, p.threads), s.bands))
	}
	s.chunks = batch * s.bands * s.panelBlocks
	s.mostInputRows = min(down.In, (ceilDiv(down.Out, s.bands)-1)*down.Stride+down.Kernel)
}

func (s *bandStep) run(w *worker, chunk int) {
	down, across := s.window[0], s.window[1]
	image, band := chunk/s.panelBlocks/s.bands, chunk/s.panelBlocks%s.bands
	top, rows := share(down.Out, s.bands, band)
	start := min(max(down.Source(top, 0), 0), down.In)
	count := min(down.Source(top+rows-1, down.Kernel), down.In) - start
	firstRow := image*down.In + start
	if count > 0 {
		s.source.begin(w, firstRow, count)
	}
	ring := w.own(&s.ring)
	s.pad(ring)
	firstPanel, panels := share(len(s.panels), s.panelBlocks, chunk%s.panelBlocks)
	for _, pn := range s.panels[firstPanel:][:panels] {
		w.strip = kernels.Strip{
			Height: down.Kernel, XStride: s.pixelSize, Channels: pn.count,
			WeightStride: s.weightStride, Min: s.activation.min, Max: s.activation.max,
		}
		if !s.pool {
			w.strip.Weights = unsafe.Pointer(&s.layer.packed[s.weights+pn.start])
		}
		for out, next := top, start; out < top+rows; out++ {
			for tap := range down.Kernel {
				row := down.Source(out, tap)
				if row < 0 || row >= down.In {
					w.strip.Rows[tap] = first(s.padding)
					continue
				}
				at := unsafe.Add(ring, row%down.Kernel*s.rowSize)
				if w.strip.Rows[tap] = at; row >= next {
					s.source.row(w, pn, image*down.In+row, firstRow, count, unsafe.Add(at, across.Before*s.pixelSize), s.pixelSize)
					next = row + 1
				}
			}
			if pixel := (image*down.Out + out) * across.Out; s.finisher == nil {
				s.slideAcross(w, w.region(&s.y, pixel, pn.start))
			} else {
				s.slideNarrow(w, pixel, pn)
			}
		}
	}
}

// pad fills the parts of the ring that no source writes.
func (s *bandStep) pad(ring unsafe.Pointer) {
	start, end := s.window[1].Before*s.pixelSize/4, (s.window[1].Before+s.window[1].In)*s.pixelSize/4
	if last := s.panels[len(s.panels)-1]; last.count < last.width { // What the arena held might be denormal, and slow.
		start = end
	}
	for i := range s.window[0].Kernel {
		row := unsafe.Slice((*float32)(unsafe.Add(ring, i*s.rowSize)), len(s.padding))
		copy(row[:start], s.padding)
		copy(row[end:], s.padding)
	}
}

// slideAcross computes a row of the output from w.strip's rows. The last tile may overlap the one before.
func (s *bandStep) slideAcross(w *worker, y region) {
	k, width := &w.strip, s.window[1].Out
	k.Y, k.YStride, k.Tiles = y.at, y.stride, width/s.kernel.Pixels
	s.kernel.Run(k)
	if width%s.kernel.Pixels != 0 {
		pixel := width - s.kernel.Pixels
		for i, row := range k.Rows[:k.Height] {
			k.Rows[i] = unsafe.Add(row, pixel*s.window[1].Stride*s.pixelSize)
		}
		k.Y, k.Tiles = unsafe.Add(y.at, pixel*y.stride), 1
		s.kernel.Run(k)
	}
	s.activation.apply(w, y.at, y.stride, width, k.Channels)
}

// copiedRows is the source for an image that exists already.
type copiedRows struct {
	x      matrix
	width  int
	copier kernels.Kernel[kernels.Map]
}

func (c *copiedRows) begin(*worker, int, int) {}

func (c *copiedRows) row(w *worker, pn panel, row, _, _ int, y unsafe.Pointer, yStride int) {
	w.mapping = kernels.Map{
		Y: y, YStride: yStride, A: w.cell(&c.x, row*c.width, pn.start), AStride: c.x.stride,
		Rows: c.width, Columns: pn.count, Min: identity.min, Max: identity.max,
	}
	c.copier.Run(&w.mapping)
}

// over plans s on an image that exists already.
func (s *bandStep) over(p *planner, x matrix, how split) {
	const width = 64
	copier, _ := p.set.Map("copy", "v")
	s.source, s.panels = &copiedRows{x, s.window[1].In, copier}, cutPanels(x.columns, width, p.set.Lanes)
	s.divide(p, x.shape[0], how, 8*int64(s.y.rows)*int64(x.columns*s.window.Kernel().Len()))
}
