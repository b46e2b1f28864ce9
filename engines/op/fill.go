package op

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("fill", Fill{}) }

// Fill makes a tensor from a rule. Random values depend on the seed alone: every call gives the same ones.
// Its inputs, which replace the attributes, are an optional shape and the mode's one or two parameters.
type Fill struct {
	Mode  string       `json:"mode,omitempty"`  // "constant", which is the default, "linspace", "uniform" or "normal".
	Shape tensor.Dims  `json:"shape,omitempty"` // By default, a scalar.
	Type  tensor.DType `json:"type,omitempty"`  // By default, that of the parameters among the inputs, or else F32.

	Value Number  `json:"value,omitempty"` // Constant: every element.
	Start Number  `json:"start,omitempty"` // Linspace: the first element.
	Step  Numbers `json:"step,omitempty"`  // Linspace: one for each axis, or one between elements in row-major order. Default 1.
	Low   Number  `json:"low,omitempty"`   // Uniform: the least value.
	High  *Number `json:"high,omitempty"`  // Uniform: the values stay below it. Default 1.
	Mean  Number  `json:"mean,omitempty"`  // Normal.
	Std   *Number `json:"std,omitempty"`   // Normal: the standard deviation. Default 1.
	Seed  int64   `json:"seed,omitempty"`  // Uniform and normal.
}

// fillParameter is an attribute of one mode, which an input can replace.
type fillParameter struct {
	mode, name string
	set        bool
	values     Numbers
}

// parameters returns those of f's mode, in the order of the inputs.
func (f Fill) parameters() ([]fillParameter, error) {
	mode, step := cmp.Or(f.Mode, "constant"), f.Step
	if len(step) == 0 {
		step = Numbers{1}
	}
	if !slices.Contains([]string{"constant", "linspace", "uniform", "normal"}, mode) {
		return nil, attrErrorf("mode", `is %q, want "constant", "linspace", "uniform" or "normal"`, mode)
	}
	if f.Seed != 0 && mode != "uniform" && mode != "normal" {
		return nil, attrErrorf("seed", "has no effect in mode %q", mode)
	}
	var own []fillParameter
	for _, p := range []fillParameter{
		{"constant", "value", f.Value != 0, Numbers{f.Value}},
		{"linspace", "start", f.Start != 0, Numbers{f.Start}},
		{"linspace", "step", len(f.Step) > 0, step},
		{"uniform", "low", f.Low != 0, Numbers{f.Low}},
		{"uniform", "high", f.High != nil, Numbers{or(f.High, 1)}},
		{"normal", "mean", f.Mean != 0, Numbers{f.Mean}},
		{"normal", "std", f.Std != nil, Numbers{or(f.Std, 1)}},
	} {
		if p.mode == mode {
			own = append(own, p)
		} else if p.set {
			return nil, attrErrorf(p.name, "has no effect in mode %q", mode)
		}
	}
	return own, nil
}

// Infer implements [Operator].
func (f Fill) Infer(in []Info) ([]Info, error) {
	parameters, err := f.parameters()
	if err != nil {
		return nil, err
	}
	if err := arity(in, 0, 1+len(parameters)); err != nil {
		return nil, err
	}
	dtype := f.Type
	for i := 1; i < len(in); i++ {
		dtype = cmp.Or(dtype, in[i].Type)
	}
	dtype = cmp.Or(dtype, tensor.F32)
	if dtype.Size() == 0 || f.Mode == "normal" && !dtype.IsFloat() || len(parameters) > 1 && dtype == tensor.Bool {
		return nil, attrErrorf("type", "is %v, which mode %q cannot make", dtype, parameters[0].mode)
	}
	shape, err := setting("shape", boundSizes(f.Shape), in, 0)
	if err != nil {
		return nil, err
	}
	for i, p := range parameters {
		if err := p.check(in, 1+i, dtype, len(shape)); err != nil {
			return nil, err
		}
	}
	return one(dtype, shape), nil
}

func (p fillParameter) check(in []Info, i int, dtype tensor.DType, rank int) error {
	count := len(p.values)
	if given(in, i) {
		switch count = in[i].Shape.Len(); {
		case p.set:
			return attrErrorf(p.name, "is set, and also given as input %d", i+1)
		case in[i].Type.IsFloat() && !dtype.IsFloat():
			return fmt.Errorf("input %d (%s) has type %v, but the output has type %v", i+1, p.name, in[i].Type, dtype)
		}
	}
	switch {
	case count != 1 && p.name != "step":
		return attrErrorf(p.name, "has %d values, want one", count)
	case count != 1 && count != rank:
		return attrErrorf(p.name, "has %d values, want one, or one for each of %d axes", count, rank)
	case !dtype.IsFloat() && (p.name == "step" || p.name == "high"):
		dtype = tensor.I64 // Neither becomes an element.
	}
	for _, n := range p.values {
		if err := n.fits(p.name, dtype); err != nil {
			return err
		}
	}
	return nil
}

// Eval implements [Operator].
func (f Fill) Eval(out, in []*tensor.Tensor) error {
	parameters, err := f.parameters()
	if err != nil {
		return err
	}
	if out[0].Type().IsFloat() {
		return fillWith(f, out[0], out[0].SetFloat, fillArguments(parameters, in, (*tensor.Tensor).Float, func(n Number) float64 { return float64(n) }))
	}
	return fillWith(f, out[0], out[0].SetInt, fillArguments(parameters, in, (*tensor.Tensor).Int, Number.integer))
}

// fillArguments returns the values of each parameter, from its input or else its attribute.
func fillArguments[T any](parameters []fillParameter, in []*tensor.Tensor, element func(*tensor.Tensor, int) T, convert func(Number) T) [][]T {
	args := make([][]T, len(parameters))
	for i, p := range parameters {
		if t := optional(in, 1+i); t != nil {
			for j := range t.Len() {
				args[i] = append(args[i], element(t, j))
			}
			continue
		}
		for _, n := range p.values {
			args[i] = append(args[i], convert(n))
		}
	}
	return args
}

// fillWith draws on the generator's raw bits only, as Go does not promise to keep its distributions.
func fillWith[T int64 | float64](f Fill, y *tensor.Tensor, set func(int, T), args [][]T) error {
	a, b := args[0][0], args[len(args)-1]
	switch {
	case f.Mode == "uniform" && (a > b[0] || a == b[0] && !y.Type().IsFloat()):
		return attrErrorf("high", "is %v, want more than low, %v", b[0], a)
	case f.Mode == "uniform" && !y.Type().IsFloat() && Number(b[0]-1).fits("high", y.Type()) != nil && y.Type() != tensor.I64:
		return attrErrorf("high", "is %v, which is beyond the values of %v", b[0], y.Type())
	case f.Mode == "normal" && b[0] < 0:
		return attrErrorf("std", "is %v, want 0 or more", b[0])
	}
	source := rand.NewPCG(uint64(f.Seed), 0x6b696c6e)
	unit := func() float64 { return float64(source.Uint64()>>11) * 0x1p-53 }
	for i := range y.Len() {
		switch {
		case f.Mode == "linspace" && len(b) == 1:
			set(i, a+T(i)*b[0])
		case f.Mode == "linspace":
			v, rest := a, i
			for axis, size := range slices.Backward(y.Shape()) {
				v, rest = v+T(rest%size)*b[axis], rest/size
			}
			set(i, v)
		case f.Mode == "uniform" && y.Type().IsFloat():
			if set(i, a+T(unit()*float64(b[0]-a))); y.Float(i) >= float64(b[0]) {
				set(i, a) // Rounding reached the bound.
			}
		case f.Mode == "uniform":
			offset, _ := bits.Mul64(source.Uint64(), uint64(b[0]-a))
			set(i, a+T(offset))
		case f.Mode == "normal": // Box and Muller's transform.
			set(i, a+b[0]*T(math.Sqrt(-2*math.Log(1-unit()))*math.Cos(2*math.Pi*unit())))
		default:
			set(i, a)
		}
	}
	return nil
}
