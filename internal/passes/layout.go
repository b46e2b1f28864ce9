package passes

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// A move is a node that only rearranges or selects the elements of its first input. What a chain of moves
// means is a layout, whichever way it was spelt.

// layout says which elements of a row-major source a tensor holds, in its own row-major order.
type layout struct {
	offset int
	runs   []run // Outermost first. None has size 1, and no two could be one.
}

type run struct{ size, stride int }

func newLayout(offset int, runs ...run) layout {
	l := layout{offset: offset}
	for _, r := range runs {
		if last := len(l.runs) - 1; last >= 0 && l.runs[last].stride == r.size*r.stride {
			l.runs[last] = run{l.runs[last].size * r.size, r.stride}
		} else if r.size != 1 {
			l.runs = append(l.runs, r)
		}
	}
	return l
}

func wholeOf(shape tensor.Shape) layout { return newLayout(0, run{shape.Len(), 1}) }

func (l layout) equal(m layout) bool { return l.offset == m.offset && slices.Equal(l.runs, m.runs) }

// axes shares the runs among the axes of a shape that has elements, if they divide so.
func (l layout) axes(shape tensor.Shape) ([][]run, bool) {
	axes, runs := make([][]run, len(shape)), slices.Clone(l.runs)
	for axis, size := range shape {
		for size > 1 {
			switch r := runs[0]; {
			case size%r.size == 0:
				axes[axis], runs, size = append(axes[axis], r), runs[1:], size/r.size
			case r.size%size == 0:
				runs[0].size /= size
				axes[axis], size = append(axes[axis], run{size, runs[0].size * r.stride}), 1
			default:
				return nil, false
			}
		}
	}
	return axes, true
}

func (l layout) transposed(shape tensor.Shape, perm []int) (layout, bool) {
	axes, ok := l.axes(shape)
	if !ok {
		return l, false
	}
	return newLayout(l.offset, slices.Concat(permute(axes, perm)...)...), true
}

func (l layout) sliced(shape tensor.Shape, axis, start, count int) (layout, bool) {
	axes, ok := l.axes(shape)
	if !ok || count == shape[axis] {
		return l, ok
	}
	if len(axes[axis]) != 1 {
		return l, false
	}
	axes[axis][0].size = count
	return newLayout(l.offset+start*axes[axis][0].stride, slices.Concat(axes...)...), true
}

// through returns the layout of v, which a move makes from a tensor of layout l. from and to are their shapes.
func (l layout) through(v *graph.Value, from, to tensor.Shape) (layout, bool) {
	if perm, ok := permOf(v.Node); ok {
		return l.transposed(from, perm)
	}
	c, ok := cutOf(v)
	if !ok {
		return l, true
	}
	if c.start < 0 {
		c.start = max(0, c.start+from[c.axis])
	}
	return l.sliced(from, c.axis, c.start, to.Len()/(from.Len()/from[c.axis]))
}

func permute[S ~[]E, E any](list S, perm []int) S {
	out := make(S, len(perm))
	for i, axis := range perm {
		out[i] = list[axis]
	}
	return out
}

// isMove reports whether a move computes v.
func isMove(v *graph.Value) bool {
	if v.Node == nil || v.Late {
		return false
	}
	_, transposes := permOf(v.Node)
	_, cuts := cutOf(v)
	return transposes || cuts || keepsElements(v.Node)
}

// keepsElements reports whether n keeps every element, and their order.
func keepsElements(n *graph.Node) bool {
	switch o := n.Op.(type) {
	case op.Cast:
		return !n.Out[0].Late && o.To == n.In[0].Type
	case op.Unary:
		return !n.Out[0].Late && o == op.Identity
	}
	return reshapes(n)
}

// permOf returns the order of axes that n gives, if it is a transpose.
func permOf(n *graph.Node) ([]int, bool) {
	t, ok := n.Op.(op.Transpose)
	if !ok || n.Out[0].Late {
		return nil, false
	}
	return orderOf(t, len(n.Out[0].Dims)), true
}

// cut is a choice of neighbouring elements along one axis. A negative start counts from the end.
type cut struct{ axis, start int }

// cutOf describes v, if it is such a part of its node's first input.
func cutOf(v *graph.Value) (c cut, ok bool) {
	n := v.Node
	if n == nil || v.Late || len(n.In) != 1 {
		return c, false
	}
	rank := len(n.In[0].Dims)
	switch o := n.Op.(type) {
	case op.Gather:
		c, ok = cut{o.Axis, *o.Index}, true
	case op.Slice:
		start, fixed := o.Start.Shape()
		masks := o.StartMask | o.EndMask | o.EllipsisMask | o.NewAxisMask | o.ShrinkMask
		if !fixed || masks != 0 || max(len(o.Axes), len(o.Start), len(o.End), len(o.Step)) != 1 || len(o.Step) == 1 && o.Step[0] != 1 {
			return c, false
		}
		c, ok = cut{append(slices.Clone(o.Axes), 0)[0], append(start, 0)[0]}, true
	case op.Split:
		c, ok = cut{axis: o.Axis}, true
		for _, before := range n.Out[:slices.Index(n.Out, v)] {
			size := before.Dims[(o.Axis+rank)%rank]
			c.start, ok = c.start+size.Size, ok && size.Fixed()
		}
	}
	if ok {
		c.axis = (c.axis + rank) % rank
	}
	return c, ok
}

// sameSize reports whether two axes have one size in every call.
func sameSize(v *graph.Value, axis int, w *graph.Value, other int) bool {
	return v.Always(w, func(a, b op.Info) bool { return a.Shape[axis] == b.Shape[other] })
}
