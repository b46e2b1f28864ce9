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

func init() { lowers(lowerReduce) }

// The most terms that one kernel call combines into a result. Longer reductions go in stages, which gives the
// threads work and keeps rounding errors small, and gives the same result on any number of threads.
const foldAlong, foldAcross = 4096, 128

// reducedAxes returns the axes that a node reduces, or nil if there are none or they are not yet known.
func (p *planner) reducedAxes(n *graph.Node, o op.Reduce) []int {
	axes, rank := slices.Clone(o.Axes), len(p.shape(n.In[0]))
	if v := n.Input(1); v != nil {
		list := p.constant(v)
		if list == nil {
			return nil
		}
		for i := range list.Len() {
			axes = append(axes, int(list.Int(i)))
		}
	}
	if len(axes) == 0 {
		return rowMajor(rank)
	}
	for i := range axes {
		axes[i] = (axes[i] + rank) % rank
	}
	return axes
}

func lowerReduce(p *planner, n *graph.Node, o op.Reduce) bool {
	axes := p.reducedAxes(n, o)
	if len(axes) == 0 {
		return false
	}
	x := p.view(n.In[0])
	var y view
	switch {
	case x.dtype != tensor.F32:
		var ok bool
		if y, ok = p.foldIntegers(x, axes, o.Fn); !ok {
			return false
		}
	case o.Fn == "mean":
		y = p.fold(x, axes, "sum", float32(p.shape(n.Out[0]).Len())/float32(x.shape.Len()), nil)
	case o.Fn == "sumSquare":
		y = p.fold(x, axes, "squares", 1, nil)
	case o.Fn == "l2":
		y = p.fold(x, axes, "squares", 1, nil)
		p.mapping("sqrt", identity, y, y)
	case o.Fn == "logSumExp":
		largest := p.fold(x, axes, "max", 1, nil)
		p.mapping("copy", activation{min: -math.MaxFloat32, max: math.MaxFloat32}, largest, largest) // Inf - Inf is NaN.
		y = p.logSumExp(x, axes, largest)
		p.mapping("add", identity, y, y, largest)
	default:
		y = p.fold(x, axes, o.Fn, 1, nil)
	}
	y, _ = y.reshape(p.shape(n.Out[0])) // Only axes of size 1 go.
	p.define(n.Out[0], y)
	return true
}

// logSumExp plans log(sum(exp(x - centre))).
func (p *planner) logSumExp(x view, axes []int, centre view) view {
	y := p.fold(x, axes, "exp", 1, &centre)
	chunks := min(y.shape.Len(), p.pieces(8*y.shape.Len()))
	p.emit(&step{kernel: "log", bytes: int64(8 * y.shape.Len()), chunks: chunks, run: func(w *worker, chunk int) {
		start, count := share(y.shape.Len(), chunks, chunk)
		sums := unsafe.Slice((*float32)(w.at(&y)), start+count)[start:]
		for i, sum := range sums {
			sums[i] = float32(math.Log(float64(sum)))
		}
	}}, y)
	return y
}

// mergeAxes joins those of the axes that are one run in memory, leaving the others of the run at size 1.
// It returns the axes that are still longer than that, innermost first; or any one if none is.
func mergeAxes(x view, axes []int) (view, []int) {
	x.shape = slices.Clone(x.shape)
	var left []int
	for _, axis := range slices.Backward(x.order()) {
		if x.shape[axis] == 1 || !slices.Contains(axes, axis) {
			continue
		}
		if last := len(left) - 1; last >= 0 && x.strides[axis] == x.shape[left[last]]*x.strides[left[last]] {
			x.shape[left[last]] *= x.shape[axis]
			x.shape[axis] = 1
		} else {
			left = append(left, axis)
		}
	}
	if len(left) == 0 {
		return x, axes[:1]
	}
	return x, left
}

// fold plans a kernels.Folder over some axes of x, in whatever layout that has. The result has those axes at
// size 1, as centre must, and no gaps.
func (p *planner) fold(x view, axes []int, name string, scale float32, centre *view) view {
	x, axes = mergeAxes(x, axes)
	for len(axes) > 0 {
		x = p.foldStage(x, axes[0], p.set.Folder(name), centre, len(axes) == 1, scale)
		if x.shape[axes[0]] == 1 {
			axes = axes[1:]
		}
		if centre = nil; name != "max" && name != "min" && name != "prod" {
			name = "sum"
		}
	}
	return x
}

// foldStage shortens an axis to one result for each part of it. If that ends the last axis, it applies scale.
func (p *planner) foldStage(x view, folded int, folder kernels.Folder, centre *view, last bool, scale float32) view {
	size, top := x.shape[folded], x.slice(folded, 0, 1, 1)
	centres := top // No kernel reads it.
	if centre != nil {
		centres = centre.broadcast(top.shape)
	}
	list := loops(top, centres)
	across := list[len(list)-1].strides[0] == 4 && list[len(list)-1].strides[1] == 4
	kernel, part, order := folder.Along, foldAlong, innermost(top.order(), folded)
	if across {
		kernel, part, order = folder.Across, foldAcross, append([]int{folded}, order[:len(order)-1]...)
	} else if size > 1 && x.strides[folded] != 4 {
		contiguous := p.temp(tensor.F32, x.shape, order)
		p.copy(contiguous, x)
		return p.foldStage(contiguous, folded, folder, centre, last, scale)
	}
	shape := slices.Clone(x.shape)
	if shape[folded] = ceilDiv(size, part); !last || size > part {
		scale = 1
	}
	y := p.temp(tensor.F32, shape, order)

	// The nest's rows are the parts, and its fourth operand counts the terms before each.
	list = loops(top, y.slice(folded, 0, 1, 1), centres)
	n := &nest{
		outer: list[:len(list)-1], columns: list[len(list)-1], blockRows: 1,
		rows: axis{shape[folded], [operands]int{part * x.strides[folded], y.strides[folded], 0, part}},
	}
	want, lines := p.pieces(x.shape.Len()), shape.Len()/n.columns.size
	if n.blockColumns = ceilDiv(n.columns.size, ceilDiv(want, lines)); across {
		n.blockColumns = roundUp(n.blockColumns, 64)
	}
	n.blocks = lines * ceilDiv(n.columns.size, n.blockColumns)
	n.chunks = min(want, n.blocks)
	p.emit(&step{kernel: kernel.Name, bytes: int64(4 * (x.shape.Len() + shape.Len())), chunks: n.chunks, run: n.each(func(w *worker, b block) {
		terms, f := min(part, size-b.offsets[3]), &w.fold
		*f = kernels.Fold{
			X: unsafe.Add(w.at(&x), b.offsets[0]), Y: unsafe.Add(w.at(&y), b.offsets[1]), Centre: unsafe.Add(w.at(&centres), b.offsets[2]),
			XStride: n.columns.strides[0], YStride: n.columns.strides[1], CentreStride: n.columns.strides[2],
			Rows: b.columns, Columns: terms, Scale: scale,
		}
		if across {
			f.Rows, f.Columns, f.XStride = terms, b.columns, x.strides[folded]
		}
		kernel.Run(f)
	})}, x, y, centres)
	return y
}
