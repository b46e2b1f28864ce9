package op

import (
	"fmt"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Unary is a function without attributes that applies to each element.
type Unary string

// The unary functions.
const (
	ReLU Unary = "relu"
)

type unaryFunc struct {
	goName string
	float  func(float64) float64
	int    func(int64) int64 // Nil if integers are refused.
}

var unaryFuncs = map[Unary]unaryFunc{
	ReLU: {"ReLU", func(x float64) float64 { return max(x, 0) }, func(x int64) int64 { return max(x, 0) }},
}

func init() {
	for u := range unaryFuncs {
		Register(string(u), u)
	}
}

// GoString returns the Go expression for u.
func (u Unary) GoString() string { return "op." + unaryFuncs[u].goName }

// Infer implements [Operator].
func (u Unary) Infer(in []Info) ([]Info, error) {
	f, ok := unaryFuncs[u]
	if !ok {
		return nil, fmt.Errorf("unknown function %q", string(u))
	}
	if err := arity(in, 1, 1); err != nil {
		return nil, err
	}
	if f.int == nil || !in[0].Type.IsInt() {
		if err := floats(in); err != nil {
			return nil, err
		}
	}
	return one(in[0].Type, in[0].Shape), nil
}

// Eval implements [Operator].
func (u Unary) Eval(out, in []*tensor.Tensor) error {
	f, x, y := unaryFuncs[u], in[0], out[0]
	for i := range y.Len() {
		if x.Type().IsFloat() {
			y.SetFloat(i, f.float(x.Float(i)))
		} else {
			y.SetInt(i, f.int(x.Int(i)))
		}
	}
	return nil
}
