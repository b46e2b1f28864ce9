package op

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("globalavgpool", GlobalAvgPool{}) }

// GlobalAvgPool takes the mean of each channel, and leaves the spatial axes at size 1.
type GlobalAvgPool struct{}

// Infer implements [Operator].
func (GlobalAvgPool) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 1); err != nil {
		return nil, err
	}
	if err := spatial(in[0].Shape); err != nil {
		return nil, err
	}
	shape := slices.Clone(in[0].Shape)
	for i := 2; i < len(shape); i++ {
		shape[i] = 1
	}
	return one(in[0].Type, shape), floats(in)
}

// Eval implements [Operator].
func (GlobalAvgPool) Eval(out, in []*tensor.Tensor) error {
	plane := in[0].Shape()[2:].Len()
	for i := range out[0].Len() {
		sum := 0.0
		for p := range plane {
			sum += in[0].Float(i*plane + p)
		}
		out[0].SetFloat(i, sum/float64(plane))
	}
	return nil
}
