package cpu

import (
	"unsafe"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/kernels"
)

func init() { lowers(lowerNarrowAdd) }

// narrowAdd adds two stored int8 tensors, clamps, and stores the sum. A quantisation-aware model rounds both
// operands of a residual, so the layer before cannot take it in.
type narrowAdd struct {
	a, b, sum storage
	clamp     op.Operator // Or nil.
}

func (narrowAdd) Infer(in []op.Info) ([]op.Info, error) {
	return []op.Info{{Type: tensor.U8, Shape: in[0].Shape}}, nil
}

func (o narrowAdd) Eval(out, in []*tensor.Tensor) error {
	y, err := applyActivated(op.Add, o.clamp, []*tensor.Tensor{o.a.decode(in[0]), o.b.decode(in[1])})
	if err == nil {
		copy(out[0].Bytes(), o.sum.encode(y).Bytes())
	}
	return err
}

// fuseNarrowAdds rewrites store(clamp(load(a) + load(b))) to one step.
func fuseNarrowAdds(e *graph.Editor) {
	for n, s := range graph.Find[store](e.Graph) {
		o, v := narrowAdd{sum: s.storage}, n.In[0]
		if v.Node == nil || s.before != nil || e.Uses(v) != 1 {
			continue
		}
		if act, ok := activationOf(v.Node.Op); ok && act.clampOnly() && len(v.Node.In) == 1 {
			o.clamp, v = v.Node.Op, v.Node.In[0]
		}
		add, binary, _ := graph.Producer[op.Binary](v)
		if binary != op.Add || e.Uses(v) != 1 || len(add.In) != 2 || !add.In[0].SameShape(add.In[1]) || len(v.Dims) == 0 {
			continue
		}
		first, a, _ := graph.Producer[load](add.In[0])
		second, b, _ := graph.Producer[load](add.In[1])
		if o.a, o.b = a.storage, b.storage; a.Format == lowp.Int8 && b.Format == lowp.Int8 && s.Format == lowp.Int8 {
			e.Rewrite(n.Out[0], add, o, first.In[0], second.In[0])
		}
	}
}

func lowerNarrowAdd(p *planner, n *graph.Node, o narrowAdd) bool {
	order := p.view(n.In[0]).order()
	axis := order[len(order)-1]
	a, b, y := p.rows(n.In[0], axis), p.rows(n.In[1], axis), p.newRows(n.Out[0], axis)
	clamp, _ := activationOf(o.clamp)
	params := kernels.Convert{
		AStride: a.stride, AddStride: b.stride, CStride: y.stride, Columns: y.columns, Level: o.sum.Zero,
		Start: unsafe.Pointer(new(int32(-o.a.Zero))), Scales: unsafe.Pointer(new(o.a.Scale / o.sum.Scale)), AddScale: o.b.Scale / o.sum.Scale,
	}
	params.Bias = unsafe.Pointer(new(-float32(o.b.Zero) * params.AddScale))
	params.Min, params.Max = o.sum.limits(clamp)
	kernel := p.set.Converter(kernels.Conversion{From: kernels.AsU8, To: kernels.AsU8, Residual: true, AddAs: kernels.AsU8})
	chunks := min(y.rows, p.pieces(y.shape.Len()))
	p.emit(&step{kernel: kernel.Name, bytes: 3 * int64(y.shape.Len()), chunks: chunks, run: func(w *worker, chunk int) {
		row, rows := share(y.rows, chunks, chunk)
		k := &w.convert
		*k = params
		k.A, k.Add, k.C, k.Rows = w.cell(&a, row, 0), w.cell(&b, row, 0), w.cell(&y, row, 0), rows
		kernel.Run(k)
	}}, a.view, b.view, y.view)
	return true
}
