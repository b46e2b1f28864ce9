package op

import (
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Unary is a function without attributes that applies to each element.
type Unary string

// The unary functions.
const (
	ReLU       Unary = "relu"
	ReLU6      Unary = "relu6"
	Sigmoid    Unary = "sigmoid"
	Tanh       Unary = "tanh"
	SiLU       Unary = "silu"
	HardSwish  Unary = "hardswish"
	Mish       Unary = "mish"
	Softplus   Unary = "softplus"
	Softsign   Unary = "softsign"
	Identity   Unary = "identity"
	Abs        Unary = "abs"
	Neg        Unary = "neg"
	Sign       Unary = "sign"
	Ceil       Unary = "ceil"
	Floor      Unary = "floor"
	Round      Unary = "round"
	Reciprocal Unary = "reciprocal"
	Sqrt       Unary = "sqrt"
	Exp        Unary = "exp"
	Log        Unary = "log"
	Erf        Unary = "erf"
	Sin        Unary = "sin"
	Cos        Unary = "cos"
	Tan        Unary = "tan"
	Asin       Unary = "asin"
	Acos       Unary = "acos"
	Atan       Unary = "atan"
	Sinh       Unary = "sinh"
	Cosh       Unary = "cosh"
	Asinh      Unary = "asinh"
	Acosh      Unary = "acosh"
	Atanh      Unary = "atanh"
	Not        Unary = "not"
	IsNaN      Unary = "isnan"
)

type unaryFunc struct {
	goName string
	float  func(float64) float64
	int    func(int64) int64 // Nil if integers are refused.
}

var unaryFuncs = map[Unary]unaryFunc{
	ReLU:       {"ReLU", func(x float64) float64 { return max(x, 0) }, func(x int64) int64 { return max(x, 0) }},
	ReLU6:      {"ReLU6", func(x float64) float64 { return min(max(x, 0), 6) }, func(x int64) int64 { return min(max(x, 0), 6) }},
	Sigmoid:    {"Sigmoid", logistic, nil},
	Tanh:       {"Tanh", math.Tanh, nil},
	SiLU:       {"SiLU", func(x float64) float64 { return x * logistic(x) }, nil},
	HardSwish:  {"HardSwish", func(x float64) float64 { return x * min(max(x/6+0.5, 0), 1) }, nil},
	Mish:       {"Mish", func(x float64) float64 { return x * math.Tanh(softplus(x)) }, nil},
	Softplus:   {"Softplus", softplus, nil},
	Softsign:   {"Softsign", func(x float64) float64 { return x / (1 + math.Abs(x)) }, nil},
	Identity:   {"Identity", nil, nil},
	Abs:        {"Abs", math.Abs, func(x int64) int64 { return max(x, -x) }},
	Neg:        {"Neg", func(x float64) float64 { return -x }, func(x int64) int64 { return -x }},
	Sign:       {"Sign", signOf, func(x int64) int64 { return min(max(x, -1), 1) }},
	Ceil:       {"Ceil", math.Ceil, alreadyWhole},
	Floor:      {"Floor", math.Floor, alreadyWhole},
	Round:      {"Round", math.RoundToEven, alreadyWhole},
	Reciprocal: {"Reciprocal", func(x float64) float64 { return 1 / x }, nil},
	Sqrt:       {"Sqrt", math.Sqrt, nil},
	Exp:        {"Exp", math.Exp, nil},
	Log:        {"Log", math.Log, nil},
	Erf:        {"Erf", math.Erf, nil},
	Sin:        {"Sin", math.Sin, nil},
	Cos:        {"Cos", math.Cos, nil},
	Tan:        {"Tan", math.Tan, nil},
	Asin:       {"Asin", math.Asin, nil},
	Acos:       {"Acos", math.Acos, nil},
	Atan:       {"Atan", math.Atan, nil},
	Sinh:       {"Sinh", math.Sinh, nil},
	Cosh:       {"Cosh", math.Cosh, nil},
	Asinh:      {"Asinh", math.Asinh, nil},
	Acosh:      {"Acosh", math.Acosh, nil},
	Atanh:      {"Atanh", math.Atanh, nil},
	Not:        {"Not", nil, func(x int64) int64 { return 1 - x }},
	IsNaN:      {"IsNaN", func(x float64) float64 { return float64(truth(math.IsNaN(x))) }, nil},
}

func logistic(x float64) float64 { return 1 / (1 + math.Exp(-x)) }

func softplus(x float64) float64 { return max(x, 0) + math.Log1p(math.Exp(-math.Abs(x))) }

func alreadyWhole(x int64) int64 { return x }

func signOf(x float64) float64 {
	if x == 0 || math.IsNaN(x) {
		return x
	}
	return math.Copysign(1, x)
}

// truth returns the number that stands for b.
func truth(b bool) int64 {
	if b {
		return 1
	}
	return 0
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
	switch dtype := in[0].Type; {
	case u == Not:
		if dtype != tensor.Bool {
			return nil, fmt.Errorf("input has type %v, want bool", dtype)
		}
	case u == IsNaN:
		return one(tensor.Bool, in[0].Shape), floats(in)
	case u != Identity && (f.int == nil || !dtype.IsInt()):
		if err := floats(in); err != nil {
			return nil, err
		}
	}
	return one(in[0].Type, in[0].Shape), nil
}

// Eval implements [Operator].
func (u Unary) Eval(out, in []*tensor.Tensor) error {
	f, x, y := unaryFuncs[u], in[0], out[0]
	if u == Identity {
		copy(y.Bytes(), x.Bytes())
		return nil
	}
	for i := range y.Len() {
		if x.Type().IsFloat() {
			y.SetFloat(i, f.float(x.Float(i)))
		} else {
			y.SetInt(i, f.int(x.Int(i)))
		}
	}
	return nil
}
