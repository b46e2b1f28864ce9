package op

import (
	"cmp"
	"fmt"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	Register("constant", Constant{})
	Register("parameter", Parameter{})
}

// Constant is a tensor that is written out in the network's definition. It has no inputs.
type Constant struct {
	Value Numbers      `json:"value,omitempty"` // The elements, in row-major order.
	Shape tensor.Shape `json:"shape,omitempty"` // By default, a scalar for one value and a list for several.
	Type  tensor.DType `json:"type,omitempty"`  // Default F32.
}

// Infer implements [Operator].
func (c Constant) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 0, 0); err != nil {
		return nil, err
	}
	shape, dtype := c.Shape, cmp.Or(c.Type, tensor.F32)
	if len(shape) == 0 && len(c.Value) > 1 {
		shape = tensor.Shape{len(c.Value)}
	}
	switch err := shape.Check(); {
	case err != nil:
		return nil, err
	case dtype.Size() == 0:
		return nil, attrErrorf("type", "is %v, want an element type", dtype)
	case len(c.Value) != shape.Len():
		return nil, attrErrorf("value", "has %d entries, want %d (%v)", len(c.Value), shape.Len(), shape)
	}
	for _, n := range c.Value {
		if err := n.fits("value", dtype); err != nil {
			return nil, err
		}
	}
	return one(dtype, shape), nil
}

// Eval implements [Operator].
func (c Constant) Eval(out, _ []*tensor.Tensor) error {
	for i, n := range c.Value {
		n.store(out[0], i)
	}
	return nil
}

// Parameter is a trained tensor that belongs to no other layer, such as a class token. Its one weight, value,
// is stored under the layer's own key. It has no other input.
type Parameter struct {
	Shape tensor.Shape `json:"shape,omitempty"` // By default, a scalar.
	Type  tensor.DType `json:"type,omitempty"`  // Default F32.
}

// Weights implements [Weighted].
func (p Parameter) Weights(in []Info) ([]Weight, error) {
	return []Weight{{Name: "value", Shape: p.Shape, Type: cmp.Or(p.Type, tensor.F32)}}, arity(in, 0, 1)
}

// Infer implements [Operator].
func (p Parameter) Infer(in []Info) ([]Info, error) {
	weights, err := p.Weights(in)
	if err == nil {
		err = fits(in, weights)
	}
	if err != nil {
		return nil, err
	}
	if in[0].Type != weights[0].Type {
		return nil, fmt.Errorf("value has type %v, want %v", in[0].Type, weights[0].Type)
	}
	return one(in[0].Type, in[0].Shape), nil
}

// Eval implements [Operator].
func (Parameter) Eval(out, in []*tensor.Tensor) error { return Flatten{}.Eval(out, in) }
