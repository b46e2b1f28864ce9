package passes

import (
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/internal/foldops"
	"github.com/kiln-engine/kiln/internal/graph"
)

// foldIntoWeights lets convolutions and dense layers absorb the per-channel arithmetic that follows them.
// Both rewrites share one walk, in running order, so that a chain of them folds whatever its order.
func foldIntoWeights(e *graph.Editor) {
	f := folder{e, map[recipe]*graph.Constant{}}
	for _, n := range slices.Clone(e.Nodes) {
		switch o := n.Op.(type) {
		case op.BatchNorm:
			f.batchNorm(n, o)
		case op.Binary:
			if o == op.Add && len(n.In) == 2 && !f.addend(n, n.In[0], n.In[1]) {
				f.addend(n, n.In[1], n.In[0])
			}
		}
	}
}

type folder struct {
	*graph.Editor
	derived map[recipe]*graph.Constant // Layers that share their weights go on sharing them.
}

type recipe struct {
	op   op.Operator
	args [5]*graph.Constant
}

// batchNorm rewrites batchnorm(linear(x, w, b)) to linear(x, w*k, (b-mean)*k + shift),
// where k is scale / sqrt(variance + epsilon).
func (f folder) batchNorm(n *graph.Node, o op.BatchNorm) {
	l, ok := f.linearBefore(n, n.In[0])
	stats, constant := constants(n.In[1:]...)
	if !ok || !constant || l.axis != 1 {
		return
	}
	epsilon := 1e-5
	if o.Epsilon != nil {
		epsilon = *o.Epsilon
	}
	scale, shift, mean, variance := stats[0], stats[1], stats[2], stats[3]
	l.weight = f.derive(foldops.NormWeight{Epsilon: epsilon}, l.weight, variance, scale)
	l.bias = f.derive(foldops.NormBias{Epsilon: epsilon}, mean, variance, scale, shift, l.bias)
	f.absorb(l, n)
}

// addend rewrites linear(x, w, b) + c to linear(x, w, b+c), if c varies along the channels alone.
func (f folder) addend(n *graph.Node, x, c *graph.Value) bool {
	l, ok := f.linearBefore(n, x)
	if !ok || c.Const == nil || !x.SameShape(n.Out[0]) {
		return false
	}
	for i, size := range c.Const.Shape {
		if size != 1 && len(x.Dims)-len(c.Const.Shape)+i != l.axis {
			return false
		}
	}
	l.bias = f.derive(foldops.AddBias{Channels: l.weight.Shape[0]}, c.Const, l.bias)
	f.absorb(l, n)
	return true
}

// linear is a convolution or a dense layer with constant weights.
type linear struct {
	node         *graph.Node
	op           op.Operator // The node's, changed to accept a bias.
	axis         int         // Where the output has its channels.
	weight, bias *graph.Constant
}

// linearBefore returns the layer that computes x, if it may absorb its reader n.
func (f folder) linearBefore(n *graph.Node, x *graph.Value) (linear, bool) {
	l := linear{node: x.Node}
	// Any other reader, a graph output included, needs the values as they were.
	if l.node == nil || x.Late || f.Uses(x) != 1 || l.node.Backend != n.Backend {
		return l, false
	}
	if n.Precision != "" && n.Precision != l.node.Precision {
		return l, false
	}
	switch o := l.node.Op.(type) {
	case op.Conv:
		o.Bias = nil
		l.op, l.axis = o, 1
	case op.Dense:
		o.Bias = nil
		l.op, l.axis = o, len(x.Dims)-1
	default:
		return l, false
	}
	weights, ok := constants(l.node.Input(1), l.node.Input(2))
	if ok {
		l.weight, l.bias = weights[0], weights[1]
	}
	return l, ok
}

// absorb replaces n, and the layer before it, by that layer with l's weights.
func (f folder) absorb(l linear, n *graph.Node) {
	weight, bias := l.weight.Value(l.node.In[1].Name), l.bias.Value(l.node.Name+".bias")
	f.Rewrite(n.Out[0], l.node, l.op, l.node.In[0], weight, bias)
}

func (f folder) derive(o op.Operator, args ...*graph.Constant) *graph.Constant {
	for args[len(args)-1] == nil {
		args = args[:len(args)-1]
	}
	r := recipe{op: o}
	copy(r.args[:], args)
	if f.derived[r] == nil {
		c, err := graph.Derive(o, 0, args...)
		if err != nil {
			panic(fmt.Sprintf("weights that their layers accepted cannot be folded: %v", err))
		}
		f.derived[r] = c
	}
	return f.derived[r]
}
