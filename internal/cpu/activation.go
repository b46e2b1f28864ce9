package cpu

import (
	"math"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/kernels"
)

// activation is a function of one input that has a kernel. A kernel that stores its result clamps it to min
// and max. That is all if clampOnly says so; otherwise they limit nothing, and apply must follow.
type activation struct {
	min, max float32
	curve    *curve
}

// curve is an activation that is more than a clamp: a map kernel, with its numbers and its own limits.
type curve struct {
	function string
	numbers  []float32 // The operands after the first.
	min, max float32
	kernel   kernels.Kernel[kernels.Map] // Set by on.
	next     *curve                      // What is applied after it, if anything.
}

var identity = activation{min: float32(math.Inf(-1)), max: float32(math.Inf(1))}

var unaryKernels = map[op.Unary]string{
	op.Sigmoid: "sigmoid", op.Tanh: "tanh", op.SiLU: "silu", op.HardSwish: "hardswish", op.Mish: "mish",
	op.Exp: "exp", op.Erf: "erf", op.Abs: "abs", op.Sqrt: "sqrt",
}

// activationOf returns the form that kernels give to an operator of one f32 input, if they have one.
func activationOf(o op.Operator) (activation, bool) {
	number := func(attr *float64, fallback float64) float32 {
		if attr != nil {
			return float32(*attr)
		}
		return float32(fallback)
	}
	switch o := o.(type) {
	case op.Unary:
		switch o {
		case op.ReLU:
			return activation{max: identity.max}, true
		case op.ReLU6:
			return activation{max: 6}, true
		case op.Neg:
			return curved("mul", -1), true
		}
		if function, ok := unaryKernels[o]; ok {
			return curved(function), true
		}
	case lowp.Round:
		if o.Format.FP8() {
			return curved("round_"+string(o.Format), 1/o.Scale, o.Scale), true
		} else if o.Format != lowp.Int8 {
			return curved("round_" + string(o.Format)), true
		}
	case rounded:
		a, _ := activationOf(o.activation)
		last := &a.curve
		for *last != nil {
			last = &(*last).next
		}
		round, _ := activationOf(o.round)
		*last = round.curve
		return a, true
	case op.Clip:
		high := number(o.Max, math.Inf(1))
		return activation{min: min(number(o.Min, math.Inf(-1)), high), max: high}, true
	case op.GELU:
		return curved("gelu" + o.Approximate), true
	case op.LeakyReLU:
		return curved("leaky", number(o.Slope, 0.01)), true
	case op.Affine:
		return curved("muladd", number(o.Scale, 1), float32(o.Shift)), true
	case op.HardSigmoid:
		a := curved("muladd", number(o.Alpha, 1.0/6), number(o.Beta, 0.5))
		a.curve.min, a.curve.max = 0, 1
		return a, true
	case op.ELU:
		return curved("elu", 1, number(o.Alpha, 1)), true
	case op.SELU:
		gamma := number(o.Gamma, 1.0507009873554805)
		return curved("elu", gamma, gamma*number(o.Alpha, 1.6732632423543772)), true
	case op.CELU:
		if number(o.Alpha, 1) == 1 {
			return curved("elu", 1, 1), true
		}
	}
	return identity, false
}

func curved(function string, numbers ...float32) activation {
	a := identity
	a.curve = &curve{function: function, numbers: numbers, min: a.min, max: a.max}
	return a
}

// clampOnly reports whether min and max are the whole function.
func (a activation) clampOnly() bool { return a.curve == nil }

// on returns a, ready to be applied with the given kernels.
func (a activation) on(set *kernels.Set) activation {
	for at := &a.curve; *at != nil; at = &(*at).next {
		c := new(**at)
		c.kernel, _ = set.Map(c.function, "vss"[:1+len(c.numbers)])
		*at = c
	}
	return a
}

// apply does what clamping leaves undone, in place, to a block whose rows are stride bytes apart.
func (a activation) apply(w *worker, at unsafe.Pointer, stride, rows, columns int) {
	if stride == 4*columns {
		rows, columns = 1, rows*columns
	}
	for c := a.curve; c != nil; c = c.next {
		c.run(w, region{at, stride}, region{at, stride}, rows, columns)
	}
}

func (c *curve) run(w *worker, y, x region, rows, columns int) {
	w.mapping = kernels.Map{Y: y.at, A: x.at, YStride: y.stride, AStride: x.stride, Rows: rows, Columns: columns, Min: c.min, Max: c.max}
	if len(c.numbers) > 0 {
		w.mapping.B, w.mapping.C = unsafe.Pointer(&c.numbers[0]), unsafe.Pointer(&c.numbers[len(c.numbers)-1])
	}
	c.kernel.Run(&w.mapping)
}
