package cpu

import (
	"math"
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/kernels"
)

func init() {
	lowers(func(p *planner, n *graph.Node, o op.Unary) bool {
		act, ok := activationOf(o)
		return ok && p.elementwise(n.Out[0], "copy", act, p.view(n.In[0]))
	})
	lowers(func(p *planner, n *graph.Node, o op.Binary) bool {
		if len(n.In) != 2 || o != op.Add {
			return false
		}
		a, b := p.view(n.In[0]), p.view(n.In[1])
		if a.shape.Len() < b.shape.Len() {
			a, b = b, a
		}
		return p.elementwise(n.Out[0], "add", identity, a, b)
	})
	lowers(lowerBatchNorm)
}

// lowerBatchNorm plans a BatchNorm that could not be folded, as one multiply-add.
func lowerBatchNorm(p *planner, n *graph.Node, o op.BatchNorm) bool {
	if slices.ContainsFunc(n.In[1:], func(v *graph.Value) bool { return v != nil && p.constant(v) == nil }) {
		return false
	}
	x, epsilon := p.view(n.In[0]), 1e-5
	if o.Epsilon != nil {
		epsilon = *o.Epsilon
	}
	shape := slices.Repeat(tensor.Shape{1}, len(x.shape))
	shape[1] = x.shape[1]
	scale, shift := tensor.New(tensor.F32, shape...), tensor.New(tensor.F32, shape...)
	for c := range shape[1] {
		factor, bias := 1/math.Sqrt(p.constant(n.In[4]).Float(c)+epsilon), 0.0
		if n.In[1] != nil {
			factor, bias = factor*p.constant(n.In[1]).Float(c), p.constant(n.In[2]).Float(c)
		}
		scale.SetFloat(c, factor)
		shift.SetFloat(c, bias-factor*p.constant(n.In[3]).Float(c))
	}
	return p.elementwise(n.Out[0], "muladd", identity, x, constantView(scale), constantView(shift))
}

// elementwise plans y = act(function(in...)) on f32, broadcasting the inputs. The output is laid out as the
// largest input is. The function needs a kernel for operands that are all vectors; other forms save copies.
func (p *planner) elementwise(y *graph.Value, function string, act activation, in ...view) bool {
	allVectors := "vvv"[:len(in)]
	if _, ok := p.set.Map(function, allVectors); !ok || slices.ContainsFunc(in, func(v view) bool { return v.dtype != tensor.F32 }) {
		return false
	}
	shape := p.shape(y)
	order := slices.MaxFunc(in, func(a, b view) int { return a.shape.Len() - b.shape.Len() }).broadcast(shape).order()
	views := []view{p.newView(y, order)}
	for _, v := range in {
		views = append(views, v.broadcast(shape))
	}
	p.mapping(function, act, views...)
	return true
}

// mapping adds the step views[0] = act(function(views[1:]...)), on f32 views of one shape. The first must be
// contiguous along its innermost axis.
func (p *planner) mapping(function string, act activation, views ...view) {
	form := func() string {
		list := loops(views...)
		columns, letters := list[len(list)-1], ""
		for _, stride := range columns.strides[1:len(views)] {
			switch {
			case stride == 4 || columns.size == 1:
				letters += "v"
			case stride == 0:
				letters += "s"
			default:
				letters += "?"
			}
		}
		return letters
	}
	kernel, ok := p.set.Map(function, form())
	for _, unwanted := range []byte("?s") { // Copy what no kernel reads, and only then what is repeated.
		for i, letter := range []byte(form()) {
			if !ok && letter == unwanted {
				spread := p.temp(tensor.F32, views[0].shape, views[0].order())
				p.copy(spread, views[1+i])
				views[1+i] = spread
				kernel, ok = p.set.Map(function, form())
			}
		}
	}
	n := p.newNest(loops(views...), math.MaxInt)
	p.emit(&step{kernel: kernel.Name, bytes: int64(4 * len(views) * views[0].shape.Len()), chunks: n.chunks, run: n.each(func(w *worker, b block) {
		var at [operands]unsafe.Pointer
		for i := range views {
			at[i] = unsafe.Add(w.at(&views[i]), b.offsets[i])
		}
		strides := &n.rows.strides
		w.mapping = kernels.Map{
			Y: at[0], A: at[1], B: at[2], C: at[3], YStride: strides[0], AStride: strides[1], BStride: strides[2], CStride: strides[3],
			Rows: b.rows, Columns: b.columns, Min: act.min, Max: act.max,
		}
		kernel.Run(&w.mapping)
	})}, views...)
}
