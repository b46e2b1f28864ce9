package op

import (
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("isinf", IsInf{}) }

// IsInf tells, as a bool, whether each float is infinite.
type IsInf struct {
	Negative *bool `json:"negative,omitempty"` // Whether minus infinity counts. Default true.
	Positive *bool `json:"positive,omitempty"` // Whether plus infinity counts. Default true.
}

// Infer implements [Operator].
func (IsInf) Infer(in []Info) ([]Info, error) {
	if _, err := inferFloatMap(in); err != nil {
		return nil, err
	}
	return one(tensor.Bool, in[0].Shape), nil
}

// Eval implements [Operator].
func (s IsInf) Eval(out, in []*tensor.Tensor) error {
	return evalFloatMap(out, in, func(x float64) float64 {
		return float64(truth(or(s.Negative, true) && math.IsInf(x, -1) || or(s.Positive, true) && math.IsInf(x, 1)))
	})
}
