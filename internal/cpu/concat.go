package cpu

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

func init() { lowers(lowerConcat) }

// A concatenation copies nothing when its parts are written side by side in the first place. So before any
// node is planned, each part is given a home in the last concatenation that holds it.

// house is the memory of a concatenation that is no part of another.
type house struct {
	info op.Info
	axis int
	view *view // Nil until the first part is written, which chooses the order of the axes.
}

// home is where a value starts along its house's axis.
type home struct {
	*house
	start int
}

func (p *planner) findHomes() {
	var joins []*graph.Node
	for n := range graph.Find[op.Concat](p.program.graph) {
		joins = append(joins, n)
	}
	if len(joins) == 0 {
		return
	}
	infos := p.inferAhead()
	p.homes = map[*graph.Value]home{}
	for _, n := range slices.Backward(joins) {
		y, ok := infos[n.Out[0]]
		if !ok || unsuited(y) {
			continue
		}
		axis := concatAxis(n.Op.(op.Concat), y.Shape)
		at, ok := p.homes[n.Out[0]]
		if !ok {
			if at, ok = p.neighbours(n.In, axis, infos); !ok {
				at = home{house: &house{info: y, axis: axis}}
			}
			p.homes[n.Out[0]] = at
		}
		if at.axis != axis {
			continue
		}
		for _, v := range n.In {
			if _, taken := p.homes[v]; !taken {
				p.homes[v] = at
			}
			at.start += infos[v].Shape[axis]
		}
	}
}

func concatAxis(c op.Concat, shape tensor.Shape) int { return (c.Axis + len(shape)) % len(shape) }

// neighbours returns the home of the first part, if the others have theirs right after it.
func (p *planner) neighbours(parts []*graph.Value, axis int, infos map[*graph.Value]op.Info) (home, bool) {
	first, ok := p.homes[parts[0]]
	if !ok || first.axis != axis {
		return home{}, false
	}
	next := first
	for _, v := range parts {
		if p.homes[v] != next {
			return home{}, false
		}
		next.start += infos[v].Shape[axis]
	}
	return first, true
}

// inferAhead describes the values whose shapes follow from the plan's. Planning reports any mistake later.
func (p *planner) inferAhead() map[*graph.Value]op.Info {
	infos := map[*graph.Value]op.Info{}
	for v, input := range p.values {
		infos[v] = input.info
	}
	for _, n := range p.program.graph.Nodes {
		in, known := make([]op.Info, len(n.In)), true
		for i, v := range n.In {
			if v != nil && v.Const != nil {
				infos[v] = v.Const.Info()
			}
			in[i] = infos[v]
			known = known && (v == nil || in[i].Type != 0)
		}
		if !known {
			continue
		}
		if out, err := graph.InferAt(n.Op, p.sizes, in); err == nil && len(out) >= len(n.Out) {
			for i, v := range n.Out {
				infos[v] = out[i]
			}
		}
	}
	return infos
}

// atHome returns v's place in a concatenation, if it has one that is laid out as newView promises.
func (p *planner) atHome(v *graph.Value, order []int) (view, bool) {
	h, ok := p.homes[v]
	if !ok || len(order) == 0 {
		return view{}, false
	}
	shape, inner := p.shape(v), order[len(order)-1]
	part := func(whole view) (view, bool) {
		at := whole.slice(h.axis, h.start, shape[h.axis], 1)
		_, even := at.permute(order).matrix(len(order) - 1)
		return at, even && at.strides[inner] == at.dtype.Size()
	}
	if h.view == nil {
		whole := p.allocate(h.info.Type, h.info.Shape, order, true)
		if _, ok := part(whole); !ok {
			return view{}, false
		}
		h.view = &whole
	}
	return part(*h.view)
}

func lowerConcat(p *planner, n *graph.Node, c op.Concat) bool {
	y := n.Out[0]
	axis := concatAxis(c, p.shape(y))
	if h, ok := p.homes[y]; ok && h.view != nil {
		p.define(y, h.view.slice(h.axis, h.start, p.shape(y)[h.axis], 1))
	} else {
		largest := slices.MaxFunc(n.In, func(a, b *graph.Value) int { return p.shape(a).Len() - p.shape(b).Len() })
		p.newView(y, p.view(largest).order())
	}
	whole, start := p.view(y), 0
	for _, v := range n.In {
		dst := whole.slice(axis, start, p.shape(v)[axis], 1)
		start += dst.shape[axis]
		if !slices.ContainsFunc(p.value(v).views, dst.same) {
			p.copy(dst, p.view(v))
			// A later concatenation that shares this place finds the part there already.
			p.value(v).views = append(p.value(v).views, dst)
		}
	}
	return true
}

// same reports whether two views of one shape are the same memory.
func (v view) same(w view) bool {
	return v.buffer == w.buffer && v.offset == w.offset && slices.Equal(v.strides, w.strides)
}
