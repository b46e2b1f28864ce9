package op

import (
	"errors"
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Binary is a function that combines tensors element by element, broadcast as in NumPy.
// Given more than two, it combines them from the left.
type Binary string

// The binary functions.
const (
	Add Binary = "add"
)

type binaryFunc struct {
	goName string
	float  func(a, b float64) float64
	int    func(a, b int64) int64
}

var binaryFuncs = map[Binary]binaryFunc{
	Add: {"Add", func(a, b float64) float64 { return a + b }, func(a, b int64) int64 { return a + b }},
}

func init() {
	for b := range binaryFuncs {
		Register(string(b), b)
	}
}

// GoString returns the Go expression for b.
func (b Binary) GoString() string { return "op." + binaryFuncs[b].goName }

// Infer implements [Operator].
func (b Binary) Infer(in []Info) ([]Info, error) {
	if _, ok := binaryFuncs[b]; !ok {
		return nil, fmt.Errorf("unknown function %q", string(b))
	}
	if err := arity(in, max(2, len(in)), math.MaxInt); err != nil {
		return nil, err
	}
	if err := sameType(in); err != nil {
		return nil, err
	}
	if in[0].Type == tensor.Bool {
		return nil, errors.New("inputs have type bool, want numbers")
	}
	shape, err := broadcast(in)
	return one(in[0].Type, shape), err
}

// Eval implements [Operator].
func (b Binary) Eval(out, in []*tensor.Tensor) error {
	f, y := binaryFuncs[b], out[0]
	for n, x := range in {
		for i, at := range broadcastIndices(x.Shape(), y.Shape()) {
			switch {
			case n == 0:
				copyElement(y, i, x, at)
			case y.Type().IsFloat():
				y.SetFloat(i, f.float(y.Float(i), x.Float(at)))
			default:
				y.SetInt(i, f.int(y.Int(i), x.Int(at)))
			}
		}
	}
	return nil
}
