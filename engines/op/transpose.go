package op

import "github.com/kiln-engine/kiln/engines/tensor"

func init() { Register("transpose", Transpose{}) }

// Transpose reorders the axes, as torch.permute does.
type Transpose struct {
	Perm Ints `json:"perm,omitempty"` // Axis i of the output is axis Perm[i] of the input. By default, they are reversed.
}

func (t Transpose) order(rank int) ([]int, error) {
	if len(t.Perm) == 0 {
		order := make([]int, rank)
		for i := range order {
			order[i] = rank - 1 - i
		}
		return order, nil
	}
	if len(t.Perm) != rank {
		return nil, attrErrorf("perm", "has %d entries, but the tensor has %d dimensions", len(t.Perm), rank)
	}
	return distinctAxes("perm", t.Perm, rank)
}

// Infer implements [Operator].
func (t Transpose) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 1); err != nil {
		return nil, err
	}
	order, err := t.order(len(in[0].Shape))
	if err != nil {
		return nil, err
	}
	return one(in[0].Type, permuted(in[0].Shape, order)), nil
}

// Eval implements [Operator].
func (t Transpose) Eval(out, in []*tensor.Tensor) error {
	order, err := t.order(len(in[0].Shape()))
	if err == nil {
		copyStrided(out[0], in[0], out[0].Shape(), 0, permuted(in[0].Shape().Strides(), order))
	}
	return err
}
