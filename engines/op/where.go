package op

import (
	"fmt"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("where", Where{}) }

// Where takes its second input where the first is true, and its third elsewhere, broadcast as in NumPy.
type Where struct{}

// Infer implements [Operator].
func (Where) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 3, 3); err != nil {
		return nil, err
	}
	if in[0].Type != tensor.Bool {
		return nil, fmt.Errorf("the condition has type %v, want bool", in[0].Type)
	}
	if err := sameType(in[1:]); err != nil {
		return nil, err
	}
	shape, err := broadcast(in)
	return one(in[1].Type, shape), err
}

// Eval implements [Operator].
func (Where) Eval(out, in []*tensor.Tensor) error {
	y := out[0]
	condition := stretched(in[0], y.Shape())
	for n, x := range in[1:] {
		for i, at := range broadcastIndices(x.Shape(), y.Shape()) {
			if (condition.Int(i) != 0) == (n == 0) {
				copyElement(y, i, x, at)
			}
		}
	}
	return nil
}
