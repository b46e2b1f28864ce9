package cpu

import (
	"cmp"
	"math"
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/kernels"
)

func init() {
	lowers(lowerUnary)
	lowers(lowerBinary)
	lowers(lowerActivation[op.GELU])
	lowers(lowerActivation[op.LeakyReLU])
	lowers(lowerActivation[op.ELU])
	lowers(lowerActivation[op.CELU])
	lowers(lowerActivation[op.SELU])
	lowers(lowerActivation[op.HardSigmoid])
	lowers(lowerActivation[op.Affine])
	lowers(lowerClip)
	lowers(lowerPReLU)
	lowers(lowerScale)
	lowers(func(p *planner, n *graph.Node, _ op.Where) bool {
		a := p.view(n.In[1])
		return p.looped(n.Out[0], "where", whereLoops[a.dtype.Size()], p.view(n.In[0]), a, p.view(n.In[2]))
	})
	lowers(func(p *planner, n *graph.Node, o op.Cast) bool {
		x := p.view(n.In[0])
		if x.dtype == o.To {
			p.define(n.Out[0], x)
			return true
		}
		return p.looped(n.Out[0], "cast", castLoops[x.dtype][o.To], x)
	})
	lowers(func(p *planner, n *graph.Node, o op.Quantize) bool {
		return lowerQuantization(p, n, o, "quantize", quantizeLoops, n.In[0], n.Out[0])
	})
	lowers(func(p *planner, n *graph.Node, o op.Dequantize) bool {
		return lowerQuantization(p, n, op.Quantize(o), "dequantize", dequantizeLoops, n.Out[0], n.In[0])
	})
}

func lowerActivation[T op.Operator](p *planner, n *graph.Node, o T) bool {
	act, ok := activationOf(o)
	in := []view{p.view(n.In[0])}
	if !ok || act.clampOnly() {
		return ok && p.elementwise(n.Out[0], "copy", act, in...)
	}
	for _, x := range act.curve.numbers {
		in = append(in, numberView(x))
	}
	return p.elementwise(n.Out[0], act.curve.function, activation{min: act.curve.min, max: act.curve.max}, in...)
}

func numberView(x float32) view { return constantView(tensor.From([]float32{x})) }

func lowerUnary(p *planner, n *graph.Node, o op.Unary) bool {
	x, y := p.view(n.In[0]), n.Out[0]
	switch o {
	case op.Identity:
		p.define(y, x)
		return true
	case op.Reciprocal:
		return p.elementwise(y, "div", identity, numberView(1), x)
	}
	return lowerActivation(p, n, o) || p.looped(y, string(o), unaryLoopOf(o, x.dtype), x)
}

func lowerBinary(p *planner, n *graph.Node, o op.Binary) bool {
	in := make([]view, len(n.In))
	for i, v := range n.In {
		in[i] = p.view(v)
	}
	if o == op.Pow && lowerPower(p, n, in[0]) {
		return true
	}
	_, vector := p.set.Map(string(o), "vv")
	vector = vector && in[0].dtype == tensor.F32
	loop := binaryLoopOf(o, in[0].dtype)
	if !vector && loop == nil || in[0].dtype != in[1].dtype {
		return false
	}
	if _, ordered := p.set.Map(string(o), "sv"); vector && !ordered && in[0].held() < in[1].held() {
		in[0], in[1] = in[1], in[0]
	}
	views := p.beside(n.Out[0], in...)
	y, left := views[0], views[1]
	for _, x := range views[2:] {
		if vector {
			p.mapping(string(o), identity, y, left, x)
		} else {
			p.typed(string(o), loop, y, left, x)
		}
		left = y
	}
	return true
}

// lowerPower plans the powers that have a kernel.
func lowerPower(p *planner, n *graph.Node, x view) bool {
	exponent, y := p.constant(n.In[1]), n.Out[0]
	if exponent == nil || exponent.Len() != 1 {
		return false
	}
	switch exponent.Float(0) {
	case 2:
		return p.elementwise(y, "mul", identity, x, x)
	case 3:
		return p.elementwise(y, "cube", identity, x)
	case 0.5: // As in PyTorch, this makes NaN of minus infinity.
		return p.elementwise(y, "sqrt", identity, x)
	case -1:
		return p.elementwise(y, "div", identity, numberView(1), x)
	}
	return false
}

func lowerClip(p *planner, n *graph.Node, o op.Clip) bool {
	if n.Input(1) == nil && n.Input(2) == nil && lowerActivation(p, n, o) {
		return true
	}
	x := p.view(n.In[0])
	extremes := map[tensor.DType]*tensor.Tensor{
		tensor.F32: tensor.From([]float32{identity.min, identity.max}, 2),
		tensor.I32: tensor.From([]int32{math.MinInt32, math.MaxInt32}, 2),
		tensor.I64: tensor.From([]int64{math.MinInt64, math.MaxInt64}, 2),
	}[x.dtype]
	if extremes == nil {
		return false
	}
	limits, err := graph.Apply(o, []*tensor.Tensor{extremes}) // The attributes, in the input's type.
	if err != nil {
		return false
	}
	in := []view{x}
	for i := range 2 {
		limit := constantView(limits[0]).slice(0, i, 1, 1)
		if v := n.Input(1 + i); v != nil {
			limit = p.view(v)
		}
		in = append(in, limit.along(0, 0))
	}
	return p.looped(n.Out[0], "clip", clipLoops[x.dtype], in...)
}

func lowerPReLU(p *planner, n *graph.Node, _ op.PReLU) bool {
	x, slopes := p.view(n.In[0]), p.view(n.In[1])
	if len(slopes.shape) == 1 {
		slopes = slopes.along(min(1, len(x.shape)-1), len(x.shape))
	}
	return p.elementwise(n.Out[0], "leaky", identity, x, slopes)
}

func lowerScale(p *planner, n *graph.Node, o op.Scale) bool {
	x := p.view(n.In[0])
	if x.dtype != tensor.F32 {
		return false
	}
	channels := func(i int) view { return p.view(n.In[i]).along(*cmp.Or(o.Axis, new(1)), len(x.shape)) }
	function, in := "mul", []view{x, channels(1)}
	if n.Input(2) != nil {
		function, in = "muladd", append(in, channels(2))
	}
	if n.Input(3) != nil && p.view(n.In[3]).dtype != tensor.F32 || !p.elementwise(n.Out[0], function, identity, in...) {
		return false
	}
	if y := p.view(n.Out[0]); n.Input(3) != nil {
		p.typed("pow", binaryLoopOf(op.Pow, tensor.F32), y, y, channels(3).broadcast(y.shape))
	}
	return true
}

// lowerQuantization plans a conversion, either way, between floats and their integer levels.
func lowerQuantization(p *planner, n *graph.Node, o op.Quantize, name string, byType map[tensor.DType]stripLoop, floats, levels *graph.Value) bool {
	x, scale, dtype := p.view(n.In[0]), p.view(n.In[1]), p.value(levels).info.Type
	if o.Block > 0 || scale.dtype != tensor.F32 || p.value(floats).info.Type != tensor.F32 {
		return false
	}
	zero, axis := constantView(tensor.New(dtype)), *cmp.Or(o.Axis, new(1))
	if n.Input(2) != nil {
		zero = p.view(n.In[2])
	}
	return p.looped(n.Out[0], name, byType[dtype], x, scale.along(axis, len(x.shape)), zero.along(axis, len(x.shape)))
}

// along lays a vector along an axis, which may count from the end, of a tensor of some rank.
// One value, in any shape, becomes a scalar.
func (v view) along(axis, rank int) view {
	if v.shape.Len() == 1 {
		v.shape, v.strides = nil, nil
		return v
	}
	v, _ = v.reshape(slices.Concat(v.shape, slices.Repeat(tensor.Shape{1}, rank-1-(axis+rank)%rank)))
	return v
}

// elementwise plans y = act(function(in...)) on f32, where act is a clamp,
// broadcasting the inputs. The output is laid out as the
// largest input is. The function needs a kernel for operands that are all vectors; other forms save copies.
func (p *planner) elementwise(y *graph.Value, function string, act activation, in ...view) bool {
	allVectors := "vvv"[:len(in)]
	if _, ok := p.set.Map(function, allVectors); !ok || slices.ContainsFunc(in, func(v view) bool { return v.dtype != tensor.F32 }) {
		return false
	}
	p.mapping(function, act, p.beside(y, in...)...)
	return true
}

// looped is elementwise for a Go loop. It returns false if that is nil.
func (p *planner) looped(y *graph.Value, name string, loop stripLoop, in ...view) bool {
	if loop != nil {
		p.typed(name, loop, p.beside(y, in...)...)
	}
	return loop != nil
}

// beside makes room for y, laid out as the largest input is, and returns it and the inputs in its shape.
func (p *planner) beside(y *graph.Value, in ...view) []view {
	shape := p.shape(y)
	largest := slices.MaxFunc(in, func(a, b view) int { return a.held() - b.held() }).broadcast(shape)
	order := largest.order()
	if largest.held() < shape.Len() { // The axes that it repeats have no place in its order.
		order = rowMajor(len(shape))
	}
	views := []view{p.newView(y, order)}
	for _, v := range in {
		views = append(views, v.broadcast(shape))
	}
	return views
}

// held counts the elements of v that are not repeats.
func (v view) held() int {
	count := 1
	for axis, size := range v.shape {
		if v.strides[axis] != 0 {
			count *= size
		}
	}
	return count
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
