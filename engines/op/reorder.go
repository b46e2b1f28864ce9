package op

import "github.com/kiln-engine/kiln/engines/tensor"

func init() { Register("reorder", Reorder{}) }

// Reorder cuts an axis into equal blocks, and puts them in another order. It is meant for a weight's
// transform, as when a fused projection is stored as keys, values, queries.
type Reorder struct {
	Axis  int  `json:"axis,omitempty"`
	Order Ints `json:"order,omitempty"` // For each block of the output, the block of the input.
}

// Infer implements [Operator].
func (r Reorder) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 1); err != nil {
		return nil, err
	}
	axis, err := axisOf("axis", r.Axis, len(in[0].Shape))
	if err != nil {
		return nil, err
	}
	if len(r.Order) == 0 || in[0].Shape[axis]%len(r.Order) != 0 {
		return nil, attrErrorf("order", "lists %d blocks, which must divide the axis's size, %d", len(r.Order), in[0].Shape[axis])
	}
	seen := make([]bool, len(r.Order))
	for _, block := range r.Order {
		if block < 0 || block >= len(seen) || seen[block] {
			return nil, attrErrorf("order", "is %v, want each of 0 to %d once", r.Order, len(seen)-1)
		}
		seen[block] = true
	}
	return one(in[0].Type, in[0].Shape), nil
}

// Eval implements [Operator].
func (r Reorder) Eval(out, in []*tensor.Tensor) error {
	shape, from, to := in[0].Shape(), in[0].Bytes(), out[0].Bytes()
	size := shape[(r.Axis+len(shape))%len(shape):].Len() / len(r.Order) * in[0].Type().Size()
	for i := 0; i*size < len(to); i++ {
		block := i % len(r.Order)
		copy(to[i*size:][:size], from[(i-block+r.Order[block])*size:])
	}
	return nil
}
