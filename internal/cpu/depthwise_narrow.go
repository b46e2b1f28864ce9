package cpu

import (
	"strings"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/kernels"
)

// narrowDepthwise is a depthwise convolution between stored tensors. It has one product for each channel and tap, which
// a dot product cannot use, so it widens both operands and runs the f32 kernels. Sums of int8 levels are exact there.
type narrowDepthwise struct {
	depthwise
	format string
}

func narrowDepthwiseTactics(p problem, set *kernels.Set) (list []tactic) {
	for _, t := range depthwiseTactics(p, set) {
		if d := t.(depthwise); d.split != "" || list == nil {
			list = append(list, narrowDepthwise{d, string(p.format)})
		}
	}
	return list
}

func (d narrowDepthwise) String() string {
	return strings.Replace(d.depthwise.String(), "f32", d.format, 1)
}

func (d narrowDepthwise) unpaired(problem) tactic                 { return d }
func (d narrowDepthwise) exactWith(problem, []float32) dotsTactic { return d }
func (d narrowDepthwise) offset(zero int) int                     { return zero }

func (d narrowDepthwise) pack(dst []float32, p problem, weight, _ []float32) {
	packDepthwise(dst, d.set, weight, make([]float32, p.filters))
}

// loadedRows is the source of bands for an image that is stored narrow.
type loadedRows struct {
	x      matrix
	width  int
	loader *converter
}

func (l *loadedRows) begin(*worker, int, int) {}

func (l *loadedRows) row(w *worker, pn panel, row, _, _ int, y unsafe.Pointer, yStride int) {
	l.loader.run(w, region{y, yStride}, w.region(&l.x, row*l.width, pn.start), l.width, pn.count)
}

func (d narrowDepthwise) plan(p *planner, t *task) {
	x, loader := t.input(p), newLoader(d.set, t.op.input(), 1)
	if d.split == "" {
		d.planTable(p, t, x, loader)
		return
	}
	s := &bandStep{slide: slide{window: t.window}, y: t.y, activation: identity, layer: t.layer}
	s.over(p, x, d.split)
	s.source = &loadedRows{x, t.window[1].In, loader}
	width := t.window[1].Out
	f, uses := t.newFinisher(p, width, s.panels[0].width)
	kernel := f.converterFor(d.set, kernels.AsF32)
	s.sums, s.finish = p.scratch(width*s.pixelSize), func(w *worker, sums region, pixel int, pn panel) {
		f.convert(w, kernel, sums, pixel, width, pn.start, pn.count)
	}
	t.finish(p, s.chunks, s.run, append(uses, x.view, s.ring, s.sums)...)
}

// planTable serves any window, from a widened copy of the whole input.
func (d narrowDepthwise) planTable(p *planner, t *task, x matrix, loader *converter) {
	wide, _ := p.temp(tensor.F32, x.shape, channelsLast(len(x.shape), 1)).matrix(1)
	p.stream(loader.kernel.Name, wide.view, x.view, loader.run)
	const block = 16
	table, taps, zeros := pixelTable(t.batch, t.window), t.taps(), alignedFloats(t.channels)
	f, uses := t.newFinisher(p, block, t.channels)
	kernel, sums := f.converterFor(d.set, kernels.AsF32), p.scratch(4*block*t.channels)
	chunks := min(t.y.rows, p.pieces(t.y.rows*t.channels*taps))
	t.finish(p, chunks, func(w *worker, chunk int) {
		top, rows := share(t.y.rows, chunks, chunk)
		for row := top; row < top+rows; row += block {
			w.window = kernels.Window{
				X: w.at(&wide.view), XStride: wide.stride, Table: &table[row*taps], Outside: first(zeros),
				Y: w.own(&sums), YStride: 4 * t.channels, Pixels: min(block, top+rows-row), Taps: taps, Channels: t.channels,
				Weights: first(t.layer.packed), WeightStride: 4 * depthwiseStride(d.set, t.channels), Min: identity.min, Max: identity.max,
			}
			d.set.Depthwise.Run(&w.window)
			f.convert(w, kernel, region{w.window.Y, w.window.YStride}, row, w.window.Pixels, 0, t.channels)
		}
	}, append(uses, wide.view, sums)...)
}
