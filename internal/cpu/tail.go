package cpu

import (
	"unsafe"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// A convolution's tail is the depthwise convolution or the max pool that alone reads it. In bands, the tensor
// between the two, often the largest in a network, never exists.

func (t *task) tailStep() *bandStep {
	return &bandStep{slide: t.tail, y: t.y, activation: t.tailActivation, layer: t.layer, weights: t.extras + t.normSize()}
}

// planApart plans the layer without its tail, and then the tail.
func (t *task) planApart(p *planner, head tactic) {
	whole := *t
	whole.tail = slide{}
	shape := append(tensor.Shape{t.batch, t.filters}, t.window.Out()...)
	whole.y, _ = p.allocate(tensor.F32, shape, channelsLast(len(shape), 1), true).matrix(1)
	head.plan(p, &whole)
	s := t.tailStep()
	s.over(p, whole.y, t.splits()[0])
	p.emit(&step{
		kernel: s.kernel.Name, flop: t.tailFLOP(), bytes: 4 * int64(whole.y.rows+t.y.rows) * int64(t.filters), chunks: s.chunks, run: s.run,
	}, whole.y.view, t.y.view, s.ring)
}

func (s *directStep) planBands(p *planner) {
	b := s.tailStep()
	b.source, b.panels = computedRows{s}, s.panels
	b.divide(p, s.batch, s.split, s.flop()+s.tailFLOP())
	uses := append(s.planWidening(p), s.x.view, b.ring)
	if s.stages() {
		rows := 1
		if len(b.panels) > 1 {
			rows = b.mostInputRows
		}
		uses = append(uses, s.stageOwn(p, rows*s.window[1].Out))
	}
	s.finish(p, b.chunks, b.run, uses...)
}

// computedRows is the source that computes a direct layer. With several panels it stages a band at once.
type computedRows struct{ *directStep }

func (c computedRows) begin(w *worker, first, count int) {
	w.widened = nil
	if width := c.window[1].Out; c.stages() && len(c.panels) > 1 {
		c.stage(w, first*width, count*width, 0)
	}
}

func (c computedRows) row(w *worker, pn panel, row, first, count int, y unsafe.Pointer, yStride int) {
	width := c.window[1].Out
	b := productBlock{row: row * width, rows: width, stagedRow: (row - first) * width, y: y, yStride: yStride, part: row - first, parts: count}
	if c.stages() && len(c.panels) == 1 {
		b.stagedRow = 0
		c.stage(w, b.row, width, 0)
	}
	c.compute(w, 0, pn, &b)
}
