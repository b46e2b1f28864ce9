// Package retype rewrites a simplified graph to run each node in the format that its Precision names.
//
// A node that names none computes in f32, but may read a tensor that was rounded for its neighbours. One that
// names f32 never does.
package retype

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
)

// Supports returns nil if n can run in f, and otherwise the reason.
func Supports(n *graph.Node, f lowp.Format) error {
	if l, ok := n.Op.(lowp.Layer); ok {
		if l.Input.Format != f {
			return fmt.Errorf("its weights are stored in %s", l.Input.Format)
		}
		return nil
	}
	_, dense := n.Op.(op.Dense)
	switch {
	case f == lowp.F32:
		return nil
	case !f.Known():
		return fmt.Errorf("%q is not a format", f)
	case slices.ContainsFunc(n.Out, func(v *graph.Value) bool { return v.Late }):
		return errors.New("the shape of its output is known only at run time")
	case !slices.ContainsFunc(slices.Concat(n.In, n.Out), isF32):
		return errors.New("it has no f32 tensor")
	case f.FP8() && (!dense || !packable(n)):
		return errors.New("only dense layers with constant weights run in fp8")
	case f == lowp.Int8 && !packable(n):
		return errors.New("only convolutions and dense layers with constant weights run in int8")
	case f == lowp.Int8 && n.In[1].Const.Shape[1:].Len() > lowp.MostProducts:
		return fmt.Errorf("each of its outputs sums more than %d products, which could overflow 32 bits", lowp.MostProducts)
	}
	return nil
}

// Gains reports whether an engine in f gives that format to n without being asked: whether n is then faster or smaller.
func Gains(n *graph.Node, f lowp.Format) bool {
	return Supports(n, f) == nil && (packable(n) || tableOf(n) >= 0)
}

func isF32(v *graph.Value) bool { return v != nil && v.Type == tensor.F32 }

// packable reports whether n can become a lowp.Layer.
func packable(n *graph.Node) bool {
	switch n.Op.(type) {
	case op.Conv, op.Dense:
		varies := func(v *graph.Value) bool { return v != nil && v.Const == nil }
		return isF32(n.Out[0]) && !slices.ContainsFunc(n.In[1:], varies) && n.In[1].Const.Shape.Len() > 0
	}
	return false
}

// tableOf returns the position of the constant table whose rows n looks up, or -1.
func tableOf(n *graph.Node) int {
	i := -1
	switch n.Op.(type) {
	case op.Embedding:
		i = 1
	case op.Gather:
		i = 0
	}
	if i < 0 || !isF32(n.In[i]) || n.In[i].Const == nil || len(n.In[i].Dims) < 2 {
		return -1
	}
	return i
}
