package op

import (
	"fmt"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("trilu", Trilu{}) }

// Trilu keeps a triangle of each matrix in the last two axes, and zeroes the rest.
// An optional second input replaces Diagonal.
type Trilu struct {
	Lower    bool `json:"lower,omitempty"`    // Keeps the lower triangle, in place of the upper.
	Diagonal int  `json:"diagonal,omitempty"` // The last one kept, counted upwards from the main one.
}

// Infer implements [Operator].
func (t Trilu) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 2); err != nil {
		return nil, err
	}
	if len(in[0].Shape) < 2 {
		return nil, fmt.Errorf("input has shape %v, want at least 2 dimensions", in[0].Shape)
	}
	if given(in, 1) && !in[1].Type.IsInt() {
		return nil, fmt.Errorf("the diagonal has type %v, want an integer", in[1].Type)
	}
	return one(in[0].Type, in[0].Shape), singleValue("diagonal", t.Diagonal != 0, in, 1)
}

// Eval implements [Operator].
func (t Trilu) Eval(out, in []*tensor.Tensor) error {
	x, diagonal := in[0].Shape(), t.Diagonal
	if k := optional(in, 1); k != nil {
		diagonal = int(k.Int(0))
	}
	rows, columns := x[len(x)-2], x[len(x)-1]
	for i := range x.Len() {
		if d := i%columns - i/columns%rows; d == diagonal || (d < diagonal) == t.Lower {
			copyElement(out[0], i, in[0], i)
		}
	}
	return nil
}
