package op

import (
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("softmax", Softmax{}) }

// Softmax turns the scores along an axis into probabilities.
type Softmax struct {
	Axis *int `json:"axis,omitempty"` // Default -1.
	Log  bool `json:"log,omitempty"`  // Gives their logarithms.
}

// Infer implements [Operator].
func (s Softmax) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 1); err != nil {
		return nil, err
	}
	if _, err := axisOf("axis", or(s.Axis, -1), len(in[0].Shape)); err != nil {
		return nil, err
	}
	return one(in[0].Type, in[0].Shape), floats(in)
}

// Eval implements [Operator].
func (s Softmax) Eval(out, in []*tensor.Tensor) error {
	x := in[0]
	for line := range linesAlong(x.Shape(), or(s.Axis, -1)) {
		largest, sum := math.Inf(-1), 0.0
		for i := range line.size {
			largest = max(largest, x.Float(line.at(i)))
		}
		for i := range line.size {
			sum += math.Exp(x.Float(line.at(i)) - largest)
		}
		for i := range line.size {
			y := x.Float(line.at(i)) - largest - math.Log(sum)
			if !s.Log {
				y = math.Exp(y)
			}
			out[0].SetFloat(line.at(i), y)
		}
	}
	return nil
}
