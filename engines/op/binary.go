package op

import (
	"errors"
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Binary is a function that combines tensors element by element, broadcast as in NumPy.
// Given more than two, it combines them from the left. Comparisons take just two, and give bools.
type Binary string

// The binary functions.
const (
	Add          Binary = "add"
	Sub          Binary = "sub"
	Mul          Binary = "mul"
	Div          Binary = "div" // Integers are rounded towards zero.
	Pow          Binary = "pow" // The exponent may have another type than the base.
	Max          Binary = "max"
	Min          Binary = "min"
	Mod          Binary = "mod"  // The remainder has the sign of the divisor.
	FMod         Binary = "fmod" // The remainder has the sign of the dividend.
	Equal        Binary = "equal"
	Greater      Binary = "greater"
	GreaterEqual Binary = "greaterequal"
	Less         Binary = "less"
	LessEqual    Binary = "lessequal"
	And          Binary = "and"
	Or           Binary = "or"
	Xor          Binary = "xor"
)

type binaryFunc struct {
	goName string
	float  func(a, b float64) float64 // Nil for a function of bools.
	int    func(a, b int64) int64
}

var binaryFuncs = map[Binary]binaryFunc{
	Add:  {"Add", func(a, b float64) float64 { return a + b }, func(a, b int64) int64 { return a + b }},
	Sub:  {"Sub", func(a, b float64) float64 { return a - b }, func(a, b int64) int64 { return a - b }},
	Mul:  {"Mul", func(a, b float64) float64 { return a * b }, func(a, b int64) int64 { return a * b }},
	Div:  {"Div", func(a, b float64) float64 { return a / b }, func(a, b int64) int64 { return a / b }},
	Pow:  {"Pow", math.Pow, wholePower},
	Max:  {"Max", func(a, b float64) float64 { return max(a, b) }, func(a, b int64) int64 { return max(a, b) }},
	Min:  {"Min", func(a, b float64) float64 { return min(a, b) }, func(a, b int64) int64 { return min(a, b) }},
	Mod:  {"Mod", func(a, b float64) float64 { return signedAs(b, math.Mod(a, b)) }, func(a, b int64) int64 { return signedAs(b, a%b) }},
	FMod: {"FMod", math.Mod, func(a, b int64) int64 { return a % b }},

	Equal:        comparison("Equal", func(a, b float64) bool { return a == b }, func(a, b int64) bool { return a == b }),
	Greater:      comparison("Greater", func(a, b float64) bool { return a > b }, func(a, b int64) bool { return a > b }),
	GreaterEqual: comparison("GreaterEqual", func(a, b float64) bool { return a >= b }, func(a, b int64) bool { return a >= b }),
	Less:         comparison("Less", func(a, b float64) bool { return a < b }, func(a, b int64) bool { return a < b }),
	LessEqual:    comparison("LessEqual", func(a, b float64) bool { return a <= b }, func(a, b int64) bool { return a <= b }),

	And: {"And", nil, func(a, b int64) int64 { return a & b }},
	Or:  {"Or", nil, func(a, b int64) int64 { return a | b }},
	Xor: {"Xor", nil, func(a, b int64) int64 { return a ^ b }},
}

func comparison(goName string, float func(a, b float64) bool, whole func(a, b int64) bool) binaryFunc {
	return binaryFunc{goName, func(a, b float64) float64 { return float64(truth(float(a, b))) }, func(a, b int64) int64 { return truth(whole(a, b)) }}
}

// signedAs gives a remainder the sign of its divisor.
func signedAs[T int64 | float64](divisor, remainder T) T {
	if remainder != 0 && (remainder < 0) != (divisor < 0) {
		return remainder + divisor
	}
	return remainder
}

// wholePower is exact, wraps around as multiplication does, and drops the fraction of a negative power.
func wholePower(base, exponent int64) int64 {
	if exponent < 0 && base != 1 && base != -1 {
		return 0
	}
	power := int64(1)
	for ; exponent != 0; exponent, base = exponent/2, base*base {
		if exponent%2 != 0 {
			power *= base
		}
	}
	return power
}

func init() {
	for b := range binaryFuncs {
		Register(string(b), b)
	}
}

// GoString returns the Go expression for b.
func (b Binary) GoString() string { return "op." + binaryFuncs[b].goName }

func (b Binary) compares() bool {
	return b == Equal || b == Greater || b == GreaterEqual || b == Less || b == LessEqual
}

// Infer implements [Operator].
func (b Binary) Infer(in []Info) ([]Info, error) {
	f, ok := binaryFuncs[b]
	if !ok {
		return nil, fmt.Errorf("unknown function %q", string(b))
	}
	least, most := max(2, len(in)), math.MaxInt
	if b.compares() || b == Pow {
		least, most = 2, 2
	}
	if err := arity(in, least, most); err != nil {
		return nil, err
	}
	if err := sameType(in); err != nil && (b != Pow || in[1].Type == tensor.Bool) {
		return nil, err
	}
	dtype := in[0].Type
	switch {
	case f.float == nil && dtype != tensor.Bool:
		return nil, fmt.Errorf("inputs have type %v, want bool", dtype)
	case f.float != nil && b != Equal && dtype == tensor.Bool:
		return nil, errors.New("inputs have type bool, want numbers")
	case b.compares():
		dtype = tensor.Bool
	}
	shape, err := broadcast(in)
	return one(dtype, shape), err
}

// Eval implements [Operator].
func (b Binary) Eval(out, in []*tensor.Tensor) error {
	f, y := binaryFuncs[b], out[0]
	left := stretched(in[0], y.Shape())
	for _, x := range in[1:] {
		for i, at := range broadcastIndices(x.Shape(), y.Shape()) {
			switch {
			case left.Type().IsFloat() || x.Type().IsFloat():
				y.SetFloat(i, f.float(left.Float(i), x.Float(at)))
			case x.Int(at) == 0 && (b == Div || b == Mod || b == FMod):
				return errors.New("an integer is divided by zero")
			default:
				y.SetInt(i, f.int(left.Int(i), x.Int(at)))
			}
		}
		left = y
	}
	return nil
}

// stretched returns x broadcast to a shape. The caller must not change it.
func stretched(x *tensor.Tensor, shape tensor.Shape) *tensor.Tensor {
	if x.Shape().Equal(shape) {
		return x
	}
	y := tensor.New(x.Type(), shape...)
	for i, at := range broadcastIndices(x.Shape(), shape) {
		copyElement(y, i, x, at)
	}
	return y
}
