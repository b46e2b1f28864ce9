package main

import (
	"bytes"
	"math"
	"slices"
)

// Each function here replaces x by its value, and overwrites the registers that follow it. Its error is
// about 1e-6 at most, of the value or of 1. The coefficients are minimax fits.

const signBit lit = 1 << 31

// interleave writes body count times, taking one instruction from each in turn, so that the processor has
// other work while a long chain waits. The bodies must share no register that they write, and must not use
// jumps, tails, choose or maxNaN.
func (k *kernel) interleave(count int, body func(i int)) {
	start, longest := k.body.Len(), 0
	lines := make([][][]byte, count)
	for i := range count {
		body(i)
		lines[i] = slices.Collect(bytes.Lines(bytes.Clone(k.body.Bytes()[start:])))
		longest = max(longest, len(lines[i]))
		k.body.Truncate(start)
	}
	for line := range longest {
		for _, own := range lines {
			if line < len(own) {
				k.body.Write(own[line])
			}
		}
	}
}

// polynomial sets dst, which is not x, to the sum of coefficients[i] * x^i.
func (k *kernel) polynomial(dst, x vec, coefficients ...float64) {
	last := len(coefficients) - 1
	k.load(dst, float(coefficients[last]))
	for _, c := range slices.Backward(coefficients[:last]) {
		k.mulAdd(dst, dst, x, float(c))
	}
}

// bound limits x, and lets NaN through.
func (k *kernel) bound(x, t vec, low, high float64) {
	k.load(t, float(low))
	k.arith("max", x, t, x)
	k.load(t, float(high))
	k.arith("min", x, t, x)
}

// At these arguments the power of two in expFactors is exactly 0, and infinity.
const expLeast, expMost = -87.3, 89.4

// expFactors overwrites x, and leaves two factors of exp(sign * x), whose argument must lie between expLeast
// and expMost. With n the nearest whole number to its base-2 logarithm, power is 2^(n-1): the halving keeps
// the largest floats within reach.
func (k *kernel) expFactors(x, power, rest vec, sign float64) {
	const rounder = 3<<22 + 126 // Adding it leaves n + 126 in the lowest bits.
	k.load(power, float(rounder))
	k.mulAdd(power, x, float(sign*math.Log2E), power)
	k.arith("sub", rest, power, float(rounder))
	k.mulAdd(x, rest, float(-sign*math.Ln2), x)
	k.shiftLeft(power, power, 23)
	coefficients := []float64{1, 0.999999702, 0.499991477, 0.166676372, 0.0418981425, 0.00829030201}
	for i := range coefficients {
		coefficients[i] *= 2 * math.Pow(sign, float64(i))
	}
	k.polynomial(rest, x, coefficients...)
}

// exp gives exactly 1 at 0, and exactly 0 below -87, so never a denormal.
func (k *kernel) exp(x, t, u vec) {
	k.bound(x, t, expLeast, expMost)
	k.expFactors(x, t, u, 1)
	k.arith("mul", x, t, u)
}

func (k *kernel) sigmoid(x, t, u vec) {
	k.bound(x, t, -expMost, -expLeast)
	k.expFactors(x, t, u, -1)
	k.load(x, float(1))
	k.mulAdd(t, t, u, x)
	k.arith("div", x, x, t)
}

func (k *kernel) silu(x, t, u, v vec) {
	k.arith("max", v, x, float(-expMost)) // This drops a NaN, which the division brings back.
	k.arith("min", v, v, float(-expLeast))
	k.expFactors(v, t, u, -1)
	k.mulAdd(t, t, u, float(1))
	k.arith("div", x, x, t)
}

// mish is x * n / (n + 2), where n is exp(x) * (exp(x) + 2).
func (k *kernel) mish(x, t, u, v vec) {
	k.arith("max", v, x, float(expLeast))
	k.arith("min", v, v, float(20)) // The quotient is 1 from here on.
	k.expFactors(v, t, u, 1)
	k.arith("mul", v, t, u)
	k.arith("add", t, v, float(2))
	k.arith("mul", v, v, t)
	k.arith("add", t, v, float(2))
	k.arith("div", v, v, t)
	k.arith("mul", x, x, v)
}

// sCurve is x * p(x^2) / q(x^2), for a function that reaches 1 at limit.
func (k *kernel) sCurve(x, t, u vec, limit float64, p, q []float64) {
	k.bound(x, t, -limit, limit)
	k.arith("mul", t, x, x)
	k.polynomial(u, t, p...)
	k.arith("mul", x, x, u)
	k.polynomial(u, t, q...)
	k.arith("div", x, x, u)
	k.bound(x, t, -1, 1)
}

func (k *kernel) tanh(x, t, u vec) {
	k.sCurve(x, t, u, 9.5,
		[]float64{1, 0.133809984, 0.00349555584, 2.06085424e-05, 1.33539002e-08},
		[]float64{1, 0.467143148, 0.0258768592, 0.000328558148, 7.77624962e-07})
}

func (k *kernel) erf(x, t, u vec) {
	k.sCurve(x, t, u, 4.25,
		[]float64{1.12837911, 0.19355014, 0.0531023182, 0.00388353551, 0.000284565642, 1.98668295e-06},
		[]float64{1, 0.504861891, 0.115352005, 0.0152076371, 0.00118560914, 3.74191332e-05})
}

// gaussianGate is x/2 + |x| * (1/2 - tail), where the distribution's tail beyond |x| is a polynomial squared
// so many times. That needs neither an exponential nor a division.
func (k *kernel) gaussianGate(x, t, u vec, squarings int, root ...float64) {
	k.bitwise("and", t, x, ^signBit)
	k.arith("min", t, t, float(5.75)) // The tail is now too small to change 1/2.
	k.polynomial(u, t, root...)
	for range squarings - 1 {
		k.arith("mul", u, u, u)
	}
	k.mulAdd(u, u, u, float(-0.5))
	k.bitwise("or", t, x, signBit)
	k.arith("mul", x, x, float(0.5))
	k.mulAdd(x, t, u, x)
}

func (k *kernel) gelu(x, t, u vec) {
	k.gaussianGate(x, t, u, 3, 0.917004108, -0.0914612934, -0.0319013558, -0.000741463446, 0.0015918226, -2.443017e-05, -3.88263215e-05, 3.4878633e-06)
}

func (k *kernel) geluTanh(x, t, u vec) {
	k.gaussianGate(x, t, u, 4, 0.957603514, -0.0477650613, -0.0177780911, -0.00141286664, 0.000824298651, -0.000102605605, -9.412086e-06, 2.79381766e-06)
}

func (k *kernel) hardSwish(x, t vec) {
	k.polynomial(t, x, 0.5, 1.0/6)
	k.arith("max", t, t, float(0))
	k.arith("min", t, t, float(1))
	k.arith("mul", x, x, t)
}
