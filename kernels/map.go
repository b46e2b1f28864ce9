package kernels

import (
	"math"
	"unsafe"
)

// Map describes Y = clamp(f(A, B, C)), element by element over a matrix. Y may be one of the operands.
type Map struct {
	Y, A, B, C                         unsafe.Pointer
	YStride, AStride, BStride, CStride int // Between rows. 0 repeats a row.
	Rows, Columns                      int
	Min, Max                           float32
}

type mapKey struct{ name, operands string }

// Map returns the kernel of a function, if there is one. Operands has a letter for each of A, B and C that
// it reads: 'v' for a row of values, 's' for one value that serves the whole row.
func (s *Set) Map(name, operands string) (Kernel[Map], bool) {
	k, ok := s.maps[mapKey{name, operands}]
	return k, ok
}

func init() {
	addMap("copy", func(a, _, _ float32) float32 { return a }, "v")
	addMap("add", func(a, b, _ float32) float32 { return a + b }, "vv", "vs")
	addMap("sub", func(a, b, _ float32) float32 { return a - b }, "vv", "vs", "sv")
	addMap("mul", func(a, b, _ float32) float32 { return a * b }, "vv", "vs")
	addMap("div", func(a, b, _ float32) float32 { return a / b }, "vv", "vs", "sv")
	addMap("max", func(a, b, _ float32) float32 { return max(a, b) }, "vv", "vs")
	addMap("min", func(a, b, _ float32) float32 { return min(a, b) }, "vv", "vs")
	addMap("muladd", func(a, b, c float32) float32 { return a*b + c }, "vvv", "vss")
	addMap("cube", func(a, _, _ float32) float32 { return a * a * a }, "v")
	addMap("hardswish", func(a, _, _ float32) float32 { return a * clamp(a*(1.0/6)+0.5, 0, 1) }, "v")
	addMap("leaky", func(a, slope, _ float32) float32 {
		if a < 0 {
			return a * slope
		}
		return a
	}, "vv", "vs")
	addMap("elu", func(a, above, below float32) float32 {
		if a < 0 {
			return below * float32(math.Expm1(float64(a)))
		}
		return above * a
	}, "vvv", "vss")
	for name, f := range map[string]func(float64) float64{
		"abs": math.Abs, "sqrt": math.Sqrt, "exp": math.Exp, "erf": math.Erf, "tanh": math.Tanh,
		"sigmoid":  func(x float64) float64 { return 1 / (1 + math.Exp(-x)) },
		"silu":     func(x float64) float64 { return x / (1 + math.Exp(-x)) },
		"gelu":     func(x float64) float64 { return 0.5 * x * (1 + math.Erf(x*(1/math.Sqrt2))) },
		"gelutanh": func(x float64) float64 { return x / (1 + math.Exp(-2*math.Sqrt2/math.SqrtPi*(x+0.044715*x*x*x))) },
		"mish": func(x float64) float64 {
			e := math.Exp(min(x, 20))
			return x * (e * (e + 2) / (e*(e+2) + 2))
		},
	} {
		addMap(name, func(a, _, _ float32) float32 { return float32(f(float64(a))) }, "v")
	}
}

func addMap(name string, f func(a, b, c float32) float32, forms ...string) {
	for _, operands := range forms {
		portable.maps[mapKey{name, operands}] = Kernel[Map]{name + "_" + operands + "_f32_go", func(p *Map) { mapGo(p, operands, f) }}
	}
}

func mapGo(p *Map, operands string, f func(a, b, c float32) float32) {
	bases, strides := [3]unsafe.Pointer{p.A, p.B, p.C}, [3]int{p.AStride, p.BStride, p.CStride}
	for row := range p.Rows {
		y := floats(p.Y, row*p.YStride, p.Columns)
		var (
			in    [3][]float32
			steps [3]int
		)
		for i := range in {
			switch {
			case i >= len(operands):
				in[i] = y
			case operands[i] == 's':
				in[i] = floats(bases[i], row*strides[i], 1)
			default:
				in[i], steps[i] = floats(bases[i], row*strides[i], p.Columns), 1
			}
		}
		for j := range y {
			y[j] = clamp(f(in[0][j*steps[0]], in[1][j*steps[1]], in[2][j*steps[2]]), p.Min, p.Max)
		}
	}
}
