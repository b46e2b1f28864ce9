package op

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("reduce", Reduce{}) }

// Reduce combines the elements along some axes. Its inputs are the tensor and, in place of Axes, an optional
// list of axes.
type Reduce struct {
	Fn       string `json:"fn,omitempty"`       // sum, mean, max, min, prod, l1, l2, logSumExp or sumSquare.
	Axes     Ints   `json:"axes,omitempty"`     // By default, all of them.
	KeepDims bool   `json:"keepDims,omitempty"` // Leaves those axes in place, at size 1.
}

type reduceFunc struct {
	floats func([]float64) float64
	ints   func([]int64) int64 // If nil, the result of floats loses its fraction.
}

var reduceFuncs = map[string]reduceFunc{
	"sum":       {sumOf[float64], sumOf[int64]},
	"mean":      {meanOf[float64], meanOf[int64]},
	"max":       {slices.Max[[]float64], slices.Max[[]int64]},
	"min":       {slices.Min[[]float64], slices.Min[[]int64]},
	"prod":      {multiplyAll[float64], multiplyAll[int64]},
	"l1":        {sumOfMagnitudes[float64], sumOfMagnitudes[int64]},
	"l2":        {func(xs []float64) float64 { return math.Sqrt(sumOfSquares(xs)) }, nil},
	"logSumExp": {logSumExp, nil},
	"sumSquare": {sumOfSquares[float64], sumOfSquares[int64]},
}

// reduced says of each axis whether it is reduced.
func (r Reduce) reduced(rank int, list *tensor.Tensor) ([]bool, error) {
	axes := r.Axes
	if list != nil {
		axes = make(Ints, list.Len())
		for i := range axes {
			axes[i] = int(list.Int(i))
		}
	}
	reduced := slices.Repeat([]bool{len(axes) == 0}, rank)
	for _, a := range axes {
		if a < -rank || a >= rank {
			return nil, attrErrorf("axes", "holds %d, but the tensor has %d dimensions", a, rank)
		}
		if a = (a + rank) % rank; reduced[a] {
			return nil, attrErrorf("axes", "names axis %d twice", a)
		}
		reduced[a] = true
	}
	return reduced, nil
}

// Infer implements [Operator].
func (r Reduce) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 2); err != nil {
		return nil, err
	}
	if _, ok := reduceFuncs[r.Fn]; !ok {
		return nil, attrErrorf("fn", "is %q, want one of %s", r.Fn, strings.Join(slices.Sorted(maps.Keys(reduceFuncs)), ", "))
	}
	if in[0].Type == tensor.Bool && r.Fn != "max" && r.Fn != "min" {
		return nil, fmt.Errorf("input has type bool, which has a max and a min but no %s", r.Fn)
	}
	var list *tensor.Tensor
	if given(in, 1) {
		if err := checkStandIn("axes", len(r.Axes) > 0, in[1], len(in[0].Shape)); err != nil {
			return nil, err
		}
		if list = in[1].Value; list == nil && in[1].Shape.Len() > 0 {
			return nil, ErrNeedsValue
		}
	}
	reduced, err := r.reduced(len(in[0].Shape), list)
	if err != nil {
		return nil, err
	}
	shape := tensor.Shape{}
	for axis, size := range in[0].Shape {
		if !reduced[axis] {
			shape = append(shape, size)
		} else if r.KeepDims {
			shape = append(shape, 1)
		}
	}
	return one(in[0].Type, shape), nil
}

// checkStandIn checks an input of at most so many integers, which takes the place of an attribute.
func checkStandIn(attr string, set bool, in Info, most int) error {
	if set {
		return attrErrorf(attr, "is given both as an attribute and as an input")
	}
	if !in.Type.IsInt() || len(in.Shape) > 1 || in.Shape.Len() > most {
		return fmt.Errorf("the input for %s is %v %v, want integers, at most %d of them", attr, in.Type, in.Shape, most)
	}
	return nil
}

// Eval implements [Operator].
func (r Reduce) Eval(out, in []*tensor.Tensor) error {
	x, y, f := in[0], out[0], reduceFuncs[r.Fn]
	reduced, err := r.reduced(len(x.Shape()), optional(in, 1))
	if err != nil {
		return err
	}
	kept, gone := slices.Clone(x.Shape()), slices.Clone(x.Shape())
	for axis := range reduced {
		if reduced[axis] {
			kept[axis] = 1
		} else {
			gone[axis] = 1
		}
	}
	var (
		reals    []float64
		integers []int64
	)
	strides := x.Shape().Strides()
	for i, start := range stridedIndices(kept, 0, strides) {
		reals, integers = reals[:0], integers[:0]
		for _, at := range stridedIndices(gone, start, strides) {
			reals, integers = append(reals, x.Float(at)), append(integers, x.Int(at))
		}
		switch {
		case len(reals) == 0 && (r.Fn == "max" || r.Fn == "min" || r.Fn == "logSumExp"):
			setExtreme(y, i, r.Fn == "min")
		case x.Type().IsFloat() || f.ints == nil:
			y.SetFloat(i, f.floats(reals))
		default:
			y.SetInt(i, f.ints(integers))
		}
	}
	return nil
}

// setExtreme stores the highest or the lowest value of y's type.
func setExtreme(y *tensor.Tensor, i int, highest bool) {
	low, high := int64(0), int64(math.MaxUint8)
	switch t := y.Type(); {
	case t.IsFloat() && highest:
		y.SetFloat(i, math.Inf(1))
		return
	case t.IsFloat():
		y.SetFloat(i, math.Inf(-1))
		return
	case t != tensor.U8 && t != tensor.Bool:
		low = -1 << (8*t.Size() - 1)
		high = ^low
	}
	if y.SetInt(i, low); highest {
		y.SetInt(i, high)
	}
}

func sumOf[T int64 | float64](xs []T) (sum T) {
	for _, x := range xs {
		sum += x
	}
	return sum
}

// meanOf gives NaN for no floats, and 0 for no integers.
func meanOf[T int64 | float64](xs []T) T {
	if _, whole := any(T(0)).(int64); whole && len(xs) == 0 {
		return 0
	}
	return sumOf(xs) / T(len(xs))
}

func multiplyAll[T int64 | float64](xs []T) T {
	product := T(1)
	for _, x := range xs {
		product *= x
	}
	return product
}

func sumOfMagnitudes[T int64 | float64](xs []T) (sum T) {
	for _, x := range xs {
		sum += max(x, -x)
	}
	return sum
}

func sumOfSquares[T int64 | float64](xs []T) (sum T) {
	for _, x := range xs {
		sum += x * x
	}
	return sum
}

func logSumExp(xs []float64) float64 {
	largest, sum := slices.Max(xs), 0.0
	if math.IsInf(largest, 0) {
		return largest
	}
	for _, x := range xs {
		sum += math.Exp(x - largest)
	}
	return largest + math.Log(sum)
}
