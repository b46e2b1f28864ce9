package op

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	Register("expand", Expand{})
	Register("tile", Tile{})
}

// Expand broadcasts a tensor against a shape, as in NumPy. An optional second input replaces Shape.
type Expand struct {
	Shape tensor.Dims `json:"shape,omitempty"` // A size of 1 or -1 keeps the input's.
}

// Infer implements [Operator].
func (e Expand) Infer(in []Info) ([]Info, error) {
	target, err := requiredSizes("shape", e.Shape, in)
	if err != nil {
		return nil, err
	}
	sizes := tensor.Shape(slices.Clone(target))
	for i, size := range sizes {
		if size == -1 && len(sizes)-i <= len(in[0].Shape) {
			sizes[i] = 1
		}
	}
	if err := sizes.Check(); err != nil {
		return nil, err
	}
	shape, err := broadcast([]Info{in[0], {Shape: sizes}})
	if err != nil {
		return nil, attrErrorf("shape", "is %v, which the input (%v) does not stretch to", target, in[0].Shape)
	}
	return one(in[0].Type, shape), nil
}

// Eval implements [Operator].
func (Expand) Eval(out, in []*tensor.Tensor) error {
	for i, at := range broadcastIndices(in[0].Shape(), out[0].Shape()) {
		copyElement(out[0], i, in[0], at)
	}
	return nil
}

// Tile repeats a whole tensor along each axis. An optional second input replaces Repeats.
type Tile struct {
	Repeats tensor.Dims `json:"repeats,omitempty"` // One for each axis.
}

// Infer implements [Operator].
func (t Tile) Infer(in []Info) ([]Info, error) {
	repeats, err := requiredSizes("repeats", t.Repeats, in)
	if err != nil {
		return nil, err
	}
	shape := slices.Clone(in[0].Shape)
	if len(repeats) != len(shape) {
		return nil, attrErrorf("repeats", "has %d entries, but the tensor has %d dimensions", len(repeats), len(shape))
	}
	for axis, count := range repeats {
		if (tensor.Shape{count, shape[axis]}).Check() != nil {
			return nil, attrErrorf("repeats", "holds %d, want 0 or more, and at most 2^34 elements in all", count)
		}
		shape[axis] *= count
	}
	return one(in[0].Type, shape), nil
}

// Eval implements [Operator].
func (Tile) Eval(out, in []*tensor.Tensor) error {
	var shape, strides []int
	for axis, stride := range in[0].Shape().Strides() {
		size := in[0].Shape()[axis]
		shape, strides = append(shape, out[0].Shape()[axis]/max(size, 1), size), append(strides, 0, stride)
	}
	copyStrided(out[0], in[0], shape, 0, strides)
	return nil
}

// requiredSizes returns a list that must be an attribute or the second of two inputs.
func requiredSizes(attr string, dims tensor.Dims, in []Info) ([]int, error) {
	if err := arity(in, 1, 2); err != nil {
		return nil, err
	}
	if len(dims) == 0 && !given(in, 1) {
		return nil, attrErrorf(attr, "is required")
	}
	return setting(attr, boundSizes(dims), in, 1)
}
