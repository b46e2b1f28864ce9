package cpu

import (
	"unsafe"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/kernels"
)

func init() {
	lowers(lowerStore)
	lowers(func(p *planner, n *graph.Node, l load) bool {
		p.convertValue(n, newLoader(p.set, l.storage, l.step()))
		return true
	})
	lowers(lowerRound)
}

// converter is a Convert kernel with all its parameters but the matrices.
type converter struct {
	kernel kernels.Kernel[kernels.Convert]
	params kernels.Convert
}

// newLoader widens a stored tensor, whose steps count so much.
func newLoader(set *kernels.Set, s storage, step float32) *converter {
	return &converter{set.Converter(kernels.Conversion{From: s.element()}), kernels.Convert{
		Start: unsafe.Pointer(new(int32(-s.Zero))), Scales: unsafe.Pointer(&step), Bias: noBias, Min: identity.min, Max: identity.max,
	}}
}

// newStorer narrows floats.
func newStorer(set *kernels.Set, s storage) *converter {
	c := &converter{set.Converter(kernels.Conversion{To: s.element()}), kernels.Convert{Scales: unsafe.Pointer(new(1 / s.step())), Bias: noBias, Level: s.Zero}}
	c.params.Min, c.params.Max = s.limits(identity)
	return c
}

// region is the first element of a matrix in memory, and the bytes between its rows.
type region struct {
	at     unsafe.Pointer
	stride int
}

func (w *worker) region(m *matrix, row, column int) region {
	return region{w.cell(m, row, column), m.stride}
}

func (c *converter) run(w *worker, y, x region, rows, columns int) {
	k := &w.convert
	*k = c.params
	k.C, k.CStride, k.A, k.AStride, k.Rows, k.Columns = y.at, y.stride, x.at, x.stride, rows, columns
	c.kernel.Run(k)
}

// stream adds a step that passes over two views of one shape, in blocks whose rows are contiguous in both.
func (p *planner) stream(name string, y, x view, do func(w *worker, y, x region, rows, columns int)) {
	list := loops(y, x)
	if last := list[len(list)-1]; last.strides[0] != y.dtype.Size() || last.strides[1] != x.dtype.Size() {
		list = append(list, axis{size: 1})
	}
	n := p.newNest(list, x.shape.Len())
	p.emit(&step{kernel: name, bytes: int64(x.shape.Len() * (x.dtype.Size() + y.dtype.Size())), chunks: n.chunks, run: n.each(func(w *worker, b block) {
		do(w, region{unsafe.Add(w.at(&y), b.offsets[0]), n.rows.strides[0]}, region{unsafe.Add(w.at(&x), b.offsets[1]), n.rows.strides[1]}, b.rows, b.columns)
	})}, y, x)
}

func (p *planner) convertValue(n *graph.Node, c *converter) {
	x := p.view(n.In[0])
	p.stream(c.kernel.Name, p.newView(n.Out[0], x.order()), x, c.run)
}

func lowerStore(p *planner, n *graph.Node, s store) bool {
	c := newStorer(p.set, s.storage)
	if s.before == nil {
		p.convertValue(n, c)
		return true
	}
	weights := make([]*tensor.Tensor, len(n.In)-1)
	for i, v := range n.In[1:] {
		if v != nil {
			weights[i] = p.constant(v)
		}
	}
	x, y := p.rows(n.In[0], 1), p.newRows(n.Out[0], 1)
	scales, shifts := alignedFloats(x.columns), alignedFloats(x.columns)
	s.before.factors(scales, shifts, weights)
	for i := range scales {
		scales[i], shifts[i] = scales[i]/s.step(), shifts[i]/s.step()
	}
	clamp, _ := activationOf(s.before.clamp)
	c.kernel = p.set.Converter(kernels.Conversion{To: s.element(), PerColumn: true})
	c.params.Scales, c.params.Bias = first(scales), first(shifts)
	c.params.Min, c.params.Max = s.limits(clamp)
	chunks := min(x.rows, p.pieces(x.shape.Len()))
	p.emit(&step{kernel: c.kernel.Name, bytes: int64(x.shape.Len() * (4 + y.dtype.Size())), chunks: chunks, run: func(w *worker, chunk int) {
		row, rows := share(x.rows, chunks, chunk)
		c.run(w, w.region(&y, row, 0), w.region(&x, row, 0), rows, x.columns)
	}}, x.view, y.view)
	return true
}

// lowerRound plans a rounding whose result stays in f32.
func lowerRound(p *planner, n *graph.Node, r lowp.Round) bool {
	act, ok := activationOf(r)
	if ok {
		c, x := act.on(p.set).curve, p.view(n.In[0])
		p.stream(c.kernel.Name, p.newView(n.Out[0], x.order()), x, c.run)
	}
	return ok
}

// rounded is an activation, and then a rounding whose result stays in f32.
type rounded struct {
	activation op.Operator
	round      lowp.Round
}

func (r rounded) Infer(in []op.Info) ([]op.Info, error) { return r.round.Infer(in) }

func (r rounded) Eval(out, in []*tensor.Tensor) error {
	y, err := applyActivated(r.activation, r.round, in)
	if err == nil {
		copy(out[0].Bytes(), y.Bytes())
	}
	return err
}
