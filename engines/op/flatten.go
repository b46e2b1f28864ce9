package op

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("flatten", Flatten{}) }

// Flatten merges a run of axes into one.
type Flatten struct {
	Start *int `json:"start,omitempty"` // The first axis merged. Default 1.
	End   *int `json:"end,omitempty"`   // The last axis merged. Default -1.
}

// Infer implements [Operator].
func (f Flatten) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 1); err != nil {
		return nil, err
	}
	x := in[0].Shape
	start, err := axisOf("start", or(f.Start, 1), len(x))
	if err != nil {
		return nil, err
	}
	end, err := axisOf("end", or(f.End, -1), len(x))
	if err != nil {
		return nil, err
	}
	if end < start {
		return nil, attrErrorf("end", "is axis %d, which comes before start, axis %d", end, start)
	}
	return one(in[0].Type, slices.Concat(x[:start], tensor.Shape{x[start : end+1].Len()}, x[end+1:])), nil
}

// Eval implements [Operator].
func (Flatten) Eval(out, in []*tensor.Tensor) error {
	copy(out[0].Bytes(), in[0].Bytes())
	return nil
}
