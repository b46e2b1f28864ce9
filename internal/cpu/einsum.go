package cpu

import (
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/einsum"
	"github.com/kiln-engine/kiln/internal/graph"
)

func init() { lowers(lowerEinsum) }

// term is a view with a different label on each axis.
type term struct {
	view
	labels []einsum.Label
}

// lowerEinsum multiplies the inputs from the left. Transposes and diagonals are strides, and every sum is a
// matrix product.
func lowerEinsum(p *planner, n *graph.Node, o op.Einsum) bool {
	ranks := make([]int, len(n.In))
	for i, v := range n.In {
		ranks[i] = len(p.shape(v))
	}
	eq, err := einsum.Parse(o.Equation, ranks)
	if err != nil || p.value(n.In[0]).info.Type != tensor.F32 {
		return false
	}
	terms := make([]term, len(n.In))
	for i, v := range n.In {
		terms[i] = newTerm(p.view(v), eq.In[i])
	}
	// wanted lists the labels that the output or the given terms have.
	wanted := func(others ...term) []einsum.Label {
		labels := slices.Clone(eq.Out)
		for _, t := range others {
			labels = append(labels, t.labels...)
		}
		return labels
	}
	for i, t := range terms {
		keep := wanted(slices.Concat(terms[:i], terms[i+1:])...)
		if _, alone := partition(t.labels, keep); len(alone) > 0 {
			ones := constantView(tensor.From([]float32{1})).broadcast(t.arrange(alone).shape)
			terms[i] = p.contract(t, term{ones, alone}, keep)
		}
	}
	y := terms[0]
	for i := 1; i < len(terms); i++ {
		y = p.contract(y, terms[i], wanted(terms[i+1:]...))
	}
	p.define(n.Out[0], y.arrange(eq.Out))
	return true
}

// newTerm takes the diagonal where labels repeat, and drops the axes of one element, which may be broadcast.
func newTerm(v view, labels []einsum.Label) term {
	t := term{view: v}
	t.shape, t.strides = nil, nil
	for axis, l := range labels {
		if i := slices.Index(t.labels, l); i >= 0 {
			t.strides[i] += v.strides[axis]
		} else if v.shape[axis] > 1 {
			t.labels, t.shape, t.strides = append(t.labels, l), append(t.shape, v.shape[axis]), append(t.strides, v.strides[axis])
		}
	}
	return t
}

// arrange returns t with an axis for each label, of one element where t lacks it.
func (t term) arrange(labels []einsum.Label) view {
	v := t.view
	v.shape, v.strides = slices.Repeat(tensor.Shape{1}, len(labels)), make([]int, len(labels))
	for axis, l := range labels {
		if i := slices.Index(t.labels, l); i >= 0 {
			v.shape[axis], v.strides[axis] = t.shape[i], t.strides[i]
		}
	}
	return v
}

func partition(labels, set []einsum.Label) (in, out []einsum.Label) {
	for _, l := range labels {
		if slices.Contains(set, l) {
			in = append(in, l)
		} else {
			out = append(out, l)
		}
	}
	return in, out
}

// contract multiplies two terms, and sums over the labels that they share, but for those to keep.
func (p *planner) contract(a, b term, keep []einsum.Label) term {
	shared, rows := partition(a.labels, b.labels)
	_, columns := partition(b.labels, a.labels)
	batch, depth := partition(shared, keep)
	shape := slices.Concat(a.arrange(batch).shape, a.arrange(rows).shape, b.arrange(columns).shape)
	if shape.Check() != nil || shape.Len() > math.MaxInt32 {
		p.fail(fmt.Errorf("layer %q: a partial product has shape %v, which is too large; reorder the inputs", p.layers[0], shape))
		return a
	}
	y, _ := p.product(p.matrices(a, batch, rows, depth), p.matrices(b, batch, depth, columns)).reshape(shape) // It only splits axes.
	return term{y, slices.Concat(batch, rows, columns)}
}

// matrices returns t as a batch of matrices, copying it if several labels do not merge into one axis.
func (p *planner) matrices(t term, batch, rows, columns []einsum.Label) view {
	v := t.arrange(slices.Concat(batch, rows, columns))
	shape := append(t.arrange(batch).shape, t.arrange(rows).shape.Len(), t.arrange(columns).shape.Len())
	m, ok := v.reshape(shape)
	if !ok {
		packed := p.temp(v.dtype, v.shape, rowMajor(len(v.shape)))
		p.copy(packed, v)
		m, _ = packed.reshape(shape)
	}
	return m
}
