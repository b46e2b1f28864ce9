package cpu

import (
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
)

// fused is a convolution or a dense layer with its neighbours. All but the core may be nil:
//
//	tailActivation(tail(activation(core(before(x), weight, bias) + residual)))
type fused struct {
	before               *normalised
	core, activation     op.Operator
	tail, tailActivation op.Operator
	residual, output     storage
}

// The core's inputs are followed by these.
const (
	residualInput = 3
	normInputs    = 4  // The BatchNorm's four weights.
	tailInputs    = 8  // A depthwise convolution's two.
	scalesInput   = 10 // Of a low-precision core's weight.
	fusedInputs   = 11
)

// allInputs returns a fused layer's inputs with an entry for each that it may have.
func allInputs[T any](in []T) []T { return append(slices.Clone(in), make([]T, fusedInputs-len(in))...) }

// tailArguments returns the inputs of f's tail, given the first.
func tailArguments[T any](f fused, x T, in []T) []T {
	if _, ok := f.tail.(op.MaxPool); ok {
		return []T{x}
	}
	return append([]T{x}, in[tailInputs:scalesInput]...)
}

// coreArguments is tailArguments for the core.
func coreArguments[T any](f fused, x T, in []T) []T {
	if l, ok := f.core.(lowp.Layer); ok && l.Input.Format.Scaled() {
		return []T{x, in[1], in[2], in[scalesInput]}
	}
	return []T{x, in[1], in[2]}
}

// input returns the storage of the core's input, if that is narrow.
func (f fused) input() storage {
	l, _ := f.core.(lowp.Layer)
	return storage(l.Input)
}

func init() { lowers(lowerFused) }

func (f fused) Infer(in []op.Info) ([]op.Info, error) {
	in = allInputs(in)
	out, err := f.core.Infer(coreArguments(f, op.Info{Type: tensor.F32, Shape: in[0].Shape}, in))
	if err != nil {
		return nil, err
	}
	if f.tail == nil {
		return []op.Info{{Type: f.output.dtype(), Shape: out[0].Shape}}, nil
	}
	return f.tail.Infer(tailArguments(f, out[0], in))
}

func (f fused) Eval(out, in []*tensor.Tensor) (err error) {
	in = allInputs(in)
	y := f.input().decode(in[0])
	then := func(o, activation op.Operator, in ...*tensor.Tensor) {
		if err == nil {
			y, err = applyActivated(o, activation, in)
		}
	}
	if f.before != nil {
		then(*f.before, nil, append([]*tensor.Tensor{y}, in[normInputs:tailInputs]...)...)
	}
	if in[residualInput] == nil {
		then(f.core, f.activation, coreArguments(f, y, in)...)
	} else {
		then(f.core, nil, coreArguments(f, y, in)...)
		then(op.Add, f.activation, y, f.residual.decode(in[residualInput]))
	}
	if f.tail != nil {
		then(f.tail, f.tailActivation, tailArguments(f, y, in)...)
	}
	if err == nil {
		copy(out[0].Bytes(), f.output.encode(y).Bytes())
	}
	return err
}

// applyActivated evaluates o, and then the activation unless that is nil.
func applyActivated(o, activation op.Operator, in []*tensor.Tensor) (*tensor.Tensor, error) {
	y, err := graph.Apply(o, in)
	if err == nil && activation != nil {
		y, err = graph.Apply(activation, y)
	}
	if err != nil {
		return nil, err
	}
	return y[0], nil
}

// task is a layer under the shapes of one plan.
type task struct {
	problem
	op     fused
	layer  *layer
	extras int // Where the tactic's part of the packed weights ends.
	x      *graph.Value
	y      matrix
	add    *matrix // The residual, or nil.

	normClamp, activation, tailActivation activation
}

func lowerFused(p *planner, n *graph.Node, f fused) bool {
	l := p.program.byNode[n]
	if l.packed == nil {
		p.fail(errNotPacked)
		return true
	}
	on := func(o op.Operator) activation {
		act, _ := activationOf(o)
		return act.on(p.set)
	}
	residual := n.Input(residualInput)
	t := &task{
		problem: problemOf(f, p.shape(n.In[0]), residual != nil), op: f, layer: l, extras: l.tactic.size(l.problem), x: n.In[0],
		normClamp: identity, activation: on(f.activation), tailActivation: on(f.tailActivation),
	}
	if f.before != nil {
		t.normClamp = on(f.before.clamp)
	}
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

// norm returns the scales and the shifts that normalise the input, from a channel on.
func (t *task) norm(channel int) (scale, shift unsafe.Pointer) {
	packed := t.layer.packed[t.extras+channel:]
	return first(packed), first(packed[t.normSize()/2:])
}

// finish adds the step that writes the layer's output, having read the given views.
func (t *task) finish(p *planner, chunks int, run func(*worker, int), reads ...view) {
	uses := append(reads, t.y.view)
	outputs := t.y.rows * t.filters
	traffic := 4*len(t.layer.packed) + t.batch*t.window.In().Len()*t.channels*p.value(t.x).info.Type.Size() + outputs*t.y.dtype.Size()
	if t.add != nil {
		uses, traffic = append(uses, t.add.view), traffic+outputs*t.add.dtype.Size()
	}
	p.emit(&step{kernel: t.layer.tactic.String(), flop: t.flop() + t.tailFLOP(), bytes: int64(traffic), chunks: chunks, run: run}, uses...)
}
