package cpu

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// The totals here serve masks and positions, which are too small to want kernels.

func init() { lowers(lowerCumSum) }

func lowerCumSum(p *planner, n *graph.Node, o op.CumSum) bool {
	if v := n.Input(1); v != nil {
		if p.constant(v) == nil {
			return false
		}
		o.Axis = new(int(p.constant(v).Int(0)))
	}
	x := p.view(n.In[0])
	run := map[tensor.DType]func(op.CumSum, line, line){
		tensor.F32: runningTotals[float32, float64], tensor.I32: runningTotals[int32, int32], tensor.I64: runningTotals[int64, int64],
	}[x.dtype]
	if axis := setOr(o.Axis, -1); run == nil || axis < -len(x.shape) || axis >= len(x.shape) {
		return false
	}
	views := []view{x, p.newView(n.Out[0], x.order())}
	p.eachLine("cumsum", axisIndex(o.Axis, len(x.shape)), views, func(_ *worker, x, y, _ line) { run(o, x, y) })
	return true
}

func runningTotals[T, Total float32 | float64 | int32 | int64](o op.CumSum, x, y line) {
	var total Total
	for i := range x.size {
		if o.Reverse {
			i = x.size - 1 - i
		}
		before := total
		if total += Total(*lineElement[T](x, i)); o.Exclusive {
			*lineElement[T](y, i) = T(before)
		} else {
			*lineElement[T](y, i) = T(total)
		}
	}
}

// foldIntegers is fold for the types and functions of op.Reduce that it has a loop for.
func (p *planner) foldIntegers(x view, axes []int, fn string) (view, bool) {
	var run func(w *worker, x, y, _ line)
	switch x.dtype {
	case tensor.I64:
		run = integerFold[int64](fn)
	case tensor.I32:
		run = integerFold[int32](fn)
	case tensor.U8, tensor.Bool:
		run = integerFold[uint8](fn)
	}
	if run == nil {
		return view{}, false
	}
	x, axes = mergeAxes(x, axes)
	for _, axis := range axes {
		shape := slices.Clone(x.shape)
		shape[axis] = 1
		y := p.temp(x.dtype, shape, x.order())
		p.eachLine(fn+"_"+x.dtype.String(), axis, []view{x, y}, run)
		x = y
	}
	return x, true
}

func integerFold[T uint8 | int32 | int64](fn string) func(w *worker, x, y, _ line) {
	combine := map[string]func(a, b T) T{
		"sum": func(a, b T) T { return a + b }, "prod": func(a, b T) T { return a * b },
		"max": func(a, b T) T { return max(a, b) }, "min": func(a, b T) T { return min(a, b) },
	}[fn]
	if combine == nil {
		return nil
	}
	return func(_ *worker, x, y, _ line) {
		total := *lineElement[T](x, 0)
		for i := 1; i < x.size; i++ {
			total = combine(total, *lineElement[T](x, i))
		}
		*lineElement[T](y, 0) = total
	}
}
