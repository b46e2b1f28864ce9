package demand

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// Scaled reports whether a precision is one of those that only convolutions and dense layers have.
func Scaled(precision string) bool { return precision == "int8" || precision == "fp8" }

// Moves reports whether n only copies or rearranges elements. It rounds nothing, and passes merge or drop it freely.
func Moves(n *graph.Node) bool {
	switch o := n.Op.(type) {
	case op.Reshape, op.Flatten, op.Squeeze, op.Unsqueeze, op.Transpose, op.Slice, op.Split, op.Concat, op.Pad,
		op.Expand, op.Tile, op.Cast, op.Constant, op.Parameter, op.Fill:
		return true
	case op.Gather:
		return o.Index != nil
	case op.Unary:
		return o == op.Identity
	}
	return false
}

// Check says why precision cannot be demanded of n by name, or returns nil. Whether a back end has that form of
// the layer is known only once the network is simplified.
func Check(n *graph.Node, precision string) error {
	kind, _ := op.NameOf(n.Op)
	switch t := n.Out[0].Type; {
	case t.IsFloat() && t != tensor.F32, precision != "f32" && t != tensor.F32 && t != 0:
		return fmt.Errorf("precision is %q, but the layer's tensors have type %v", precision, t)
	case precision == "f32":
	case Scaled(precision) && !slices.Contains([]string{"conv", "dense", "matmul", "einsum"}, kind):
		return fmt.Errorf("precision is %q, but %s has no such form: only convolutions and dense layers are scaled", precision, kind)
	case Moves(n):
		return fmt.Errorf("precision is %q, but %s computes nothing; give it to the layer that reads the tensor", precision, kind)
	}
	return nil
}

// Covers reports whether a demand made of a group, or of a glob, falls on n. For int8 and fp8 it means the
// convolutions and dense layers, and for 16 bits the layers that compute on floats.
func Covers(n *graph.Node, precision string) bool {
	switch {
	case precision == "f32":
		return true
	case !Scaled(precision):
		return n.Out[0].Type.IsFloat() && !Moves(n)
	}
	switch n.Op.(type) {
	case op.Conv, op.Dense:
		return true
	case op.MatMul:
		return len(n.In[1].Dims) == 2 && constant(n.In[1], map[*graph.Value]bool{})
	}
	return false
}

func constant(v *graph.Value, seen map[*graph.Value]bool) bool {
	if v == nil || v.Const != nil || seen[v] {
		return true
	}
	seen[v] = true
	return v.Node != nil && !slices.ContainsFunc(v.Node.In, func(in *graph.Value) bool { return !constant(in, seen) })
}

// NoneCovered is the reason to refuse a demand that covers no layer.
func NoneCovered(precision string) error {
	if Scaled(precision) {
		return errors.New("there is no convolution or dense layer to take it")
	}
	return errors.New("there is no layer that computes on floats to take it")
}
