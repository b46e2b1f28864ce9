package op

import (
	"cmp"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	Register("gelu", GELU{})
	Register("leakyrelu", LeakyReLU{})
	Register("elu", ELU{})
	Register("celu", CELU{})
	Register("selu", SELU{})
	Register("hardsigmoid", HardSigmoid{})
	Register("thresholdedrelu", ThresholdedReLU{})
}

// GELU is x times the standard normal distribution function of x.
type GELU struct {
	Approximate string `json:"approximate,omitempty"` // "tanh", or empty for the exact form.
}

// Infer implements [Operator].
func (g GELU) Infer(in []Info) ([]Info, error) {
	if g.Approximate != "" && g.Approximate != "tanh" {
		return nil, attrErrorf("approximate", `is %q, want "tanh" or nothing`, g.Approximate)
	}
	return inferFloatMap(in)
}

// Eval implements [Operator].
func (g GELU) Eval(out, in []*tensor.Tensor) error {
	return evalFloatMap(out, in, func(x float64) float64 {
		if g.Approximate == "tanh" {
			return 0.5 * x * (1 + math.Tanh(math.Sqrt(2/math.Pi)*(x+0.044715*x*x*x)))
		}
		return 0.5 * x * math.Erfc(-x/math.Sqrt2)
	})
}

// LeakyReLU is x where that is positive, and Slope * x elsewhere.
type LeakyReLU struct {
	Slope *float64 `json:"slope,omitempty"` // Default 0.01.
}

// Infer implements [Operator].
func (l LeakyReLU) Infer(in []Info) ([]Info, error) {
	return inferFloatMap(in, finiteAttr("slope", l.Slope))
}

// Eval implements [Operator].
func (l LeakyReLU) Eval(out, in []*tensor.Tensor) error {
	return evalFloatMap(out, in, func(x float64) float64 {
		return ifNegative(x, or(l.Slope, 0.01)*x)
	})
}

// ELU is x where that is positive, and Alpha * (exp(x) - 1) elsewhere.
type ELU struct {
	Alpha *float64 `json:"alpha,omitempty"` // Default 1.
}

// Infer implements [Operator].
func (e ELU) Infer(in []Info) ([]Info, error) {
	return inferFloatMap(in, finiteAttr("alpha", e.Alpha))
}

// Eval implements [Operator].
func (e ELU) Eval(out, in []*tensor.Tensor) error {
	return evalFloatMap(out, in, func(x float64) float64 {
		return ifNegative(x, or(e.Alpha, 1)*math.Expm1(x))
	})
}

// CELU is x where that is positive, and Alpha * (exp(x / Alpha) - 1) elsewhere.
type CELU struct {
	Alpha *float64 `json:"alpha,omitempty"` // Default 1.
}

// Infer implements [Operator].
func (c CELU) Infer(in []Info) ([]Info, error) {
	if or(c.Alpha, 1) == 0 {
		return nil, attrErrorf("alpha", "is 0, want any other number")
	}
	return inferFloatMap(in, finiteAttr("alpha", c.Alpha))
}

// Eval implements [Operator].
func (c CELU) Eval(out, in []*tensor.Tensor) error {
	return evalFloatMap(out, in, func(x float64) float64 {
		return ifNegative(x, or(c.Alpha, 1)*math.Expm1(x/or(c.Alpha, 1)))
	})
}

// SELU is Gamma times an [ELU].
type SELU struct {
	Alpha *float64 `json:"alpha,omitempty"` // Default about 1.6733.
	Gamma *float64 `json:"gamma,omitempty"` // Default about 1.0507.
}

// Infer implements [Operator].
func (s SELU) Infer(in []Info) ([]Info, error) {
	return inferFloatMap(in, finiteAttr("alpha", s.Alpha), finiteAttr("gamma", s.Gamma))
}

// Eval implements [Operator].
func (s SELU) Eval(out, in []*tensor.Tensor) error {
	return evalFloatMap(out, in, func(x float64) float64 {
		return or(s.Gamma, 1.0507009873554805) * ifNegative(x, or(s.Alpha, 1.6732632423543772)*math.Expm1(x))
	})
}

// HardSigmoid is Alpha * x + Beta, limited to the range from 0 to 1.
type HardSigmoid struct {
	Alpha *float64 `json:"alpha,omitempty"` // Default 1/6.
	Beta  *float64 `json:"beta,omitempty"`  // Default 0.5.
}

// Infer implements [Operator].
func (h HardSigmoid) Infer(in []Info) ([]Info, error) {
	return inferFloatMap(in, finiteAttr("alpha", h.Alpha), finiteAttr("beta", h.Beta))
}

// Eval implements [Operator].
func (h HardSigmoid) Eval(out, in []*tensor.Tensor) error {
	return evalFloatMap(out, in, func(x float64) float64 {
		return min(max(or(h.Alpha, 1.0/6)*x+or(h.Beta, 0.5), 0), 1)
	})
}

// ThresholdedReLU is x where that is above Threshold, and 0 elsewhere.
type ThresholdedReLU struct {
	Threshold *float64 `json:"threshold,omitempty"` // Default 1.
}

// Infer implements [Operator].
func (t ThresholdedReLU) Infer(in []Info) ([]Info, error) {
	return inferFloatMap(in, finiteAttr("threshold", t.Threshold))
}

// Eval implements [Operator].
func (t ThresholdedReLU) Eval(out, in []*tensor.Tensor) error {
	return evalFloatMap(out, in, func(x float64) float64 {
		if x <= or(t.Threshold, 1) {
			return 0
		}
		return x
	})
}

// ifNegative returns y if x is negative, and otherwise x.
func ifNegative(x, y float64) float64 {
	if x < 0 {
		return y
	}
	return x
}

// finiteAttr refuses a number that an engine file could not store.
func finiteAttr(attr string, value *float64) error {
	if x := or(value, 0); math.IsNaN(x) || math.IsInf(x, 0) {
		return attrErrorf(attr, "is %v, want a finite number", x)
	}
	return nil
}

// inferFloatMap is Infer for a function of one float, given what was found wrong with its attributes.
func inferFloatMap(in []Info, mistakes ...error) ([]Info, error) {
	if err := cmp.Or(cmp.Or(mistakes...), arity(in, 1, 1)); err != nil {
		return nil, err
	}
	return one(in[0].Type, in[0].Shape), floats(in)
}

// evalFloatMap is Eval for a function of one float.
func evalFloatMap(out, in []*tensor.Tensor, f func(float64) float64) error {
	for i := range in[0].Len() {
		out[0].SetFloat(i, f(in[0].Float(i)))
	}
	return nil
}
