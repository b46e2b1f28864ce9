package cpu

import (
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// fused is activation(core(x, weight, bias) + residual), where core is a convolution or a dense layer.
type fused struct {
	core       op.Operator
	activation op.Operator // Or nil.
}

const residualInput = 3

func init() { lowers(lowerFused) }

func (f fused) Infer(in []op.Info) ([]op.Info, error) {
	return f.core.Infer(in[:min(len(in), residualInput)])
}

func (f fused) Eval(out, in []*tensor.Tensor) error {
	y, err := graph.Apply(f.core, in[:min(len(in), residualInput)])
	if err == nil && len(in) > residualInput {
		y, err = graph.Apply(op.Add, append(y, in[residualInput]))
	}
	if err == nil && f.activation != nil {
		y, err = graph.Apply(f.activation, y)
	}
	if err == nil {
		copy(out[0].Bytes(), y[0].Bytes())
	}
	return err
}

func (f fused) depthwise(x *graph.Value) bool { return problemOf(f, x.Opt().Shape, false).depthwise() }

// task is a layer under the shapes of one plan.
type task struct {
	problem
	layer      *layer
	x          *graph.Value
	y          matrix
	add        *matrix // The residual, or nil.
	activation activation
}

func lowerFused(p *planner, n *graph.Node, f fused) bool {
	l := p.program.byNode[n]
	if l.packed == nil {
		p.fail(errNotPacked)
		return true
	}
	residual := n.Input(residualInput)
	t := &task{problem: problemOf(f, p.shape(n.In[0]), residual != nil), layer: l, x: n.In[0]}
	act, _ := activationOf(f.activation)
	t.activation = act.on(p.set)
	axis := t.channelAxis(len(p.shape(t.x)))
	if residual != nil {
		t.add = new(p.rows(residual, axis))
	}
	t.y = p.newRows(n.Out[0], axis)
	l.tactic.plan(p, t)
	return true
}

// input returns the layer's input with a row for each pixel.
func (t *task) input(p *planner) matrix { return p.rows(t.x, t.channelAxis(len(p.shape(t.x)))) }

// finish adds the step that writes the layer's output, having read the given views.
func (t *task) finish(p *planner, chunks int, run func(*worker, int), reads ...view) {
	uses := append(reads, t.y.view)
	traffic := len(t.layer.packed) + t.batch*t.window.In().Len()*t.channels + t.y.rows*t.filters
	if t.add != nil {
		uses, traffic = append(uses, t.add.view), traffic+t.y.rows*t.filters
	}
	p.emit(&step{kernel: t.layer.tactic.String(), flop: t.flop(), bytes: 4 * int64(traffic), chunks: chunks, run: run}, uses...)
}
