package kernels

import (
	"math"
	"slices"
	"testing"
)

// smallFloat defines a format by its fields, and shares nothing with the kernels.
type smallFloat struct {
	name               string
	narrow             Narrow
	exponent, fraction int
	finite             int // How many codes, from 0, are finite.
}

var smallFloats = []smallFloat{
	{"bf16", BF16, 8, 7, 0x7f80}, {"f16", F16, 5, 10, 0x7c00}, {"e5m2", E5M2, 5, 2, 0x7c}, {"e4m3", E4M3, 4, 3, 0x7f},
}

// magnitude returns the value of a code without a sign, as if every code were finite.
func (f smallFloat) magnitude(code int) float64 {
	e, m, bias := code>>f.fraction, code%(1<<f.fraction), 1<<(f.exponent-1)-1
	if e > 0 {
		m += 1 << f.fraction
	}
	return math.Ldexp(float64(m), max(e, 1)-bias-f.fraction)
}

// cases returns each finite value, each tie, and the floats on either side of both, with what they round to.
func (f smallFloat) cases() (x, want []float32) {
	beyond := inf
	if f.narrow.Size() == 1 {
		beyond = float32(f.magnitude(f.finite - 1))
	}
	add := func(from, to float32) { x, want = append(x, from, -from), append(want, to, -to) }
	for code := range f.finite {
		if testing.Short() && code > 300 && code < f.finite-300 && code%61 != 0 {
			continue
		}
		low, high, tie := float32(f.magnitude(code)), beyond, float32((f.magnitude(code)+f.magnitude(code+1))/2)
		if code+1 < f.finite {
			high = float32(f.magnitude(code + 1))
		}
		add(low, low)
		add(math.Nextafter32(low, 0), low)
		add(math.Nextafter32(low, inf), low)
		add(math.Nextafter32(tie, 0), low)
		add(tie, []float32{low, high}[code%2])
		add(math.Nextafter32(tie, inf), high)
	}
	for huge := f.magnitude(f.finite); huge < math.MaxFloat32; huge *= 1.7 {
		add(float32(huge), beyond)
	}
	add(math.MaxFloat32, beyond)
	add(inf, beyond)
	for _, bits := range []uint32{0x7f800001, 0x7f808000, 0x7fbfffff, 0x7fc00000, 0x7fff8000, 0x7fffffff} {
		add(math.Float32frombits(bits), nan)
	}
	return x, want
}

func identical(a, b float32) bool {
	return math.Float32bits(a) == math.Float32bits(b) || a != a && b != b
}

func (f smallFloat) rounding(set *Set) Kernel[Map] {
	kernel, _ := set.Map("round_"+f.name, map[int]string{2: "v", 1: "vss"}[f.narrow.Size()])
	return kernel
}

func TestRound(t *testing.T) {
	for _, f := range smallFloats {
		x, want := f.cases()
		t.Run(f.name, func(t *testing.T) {
			eachSet(t, func(b bench) {
				y, one := b.guard(x), b.filled(1, 1)
				f.rounding(b.set).Run(&Map{Y: address(y), A: address(y), B: address(one), C: address(one), Rows: 1, Columns: len(y), Min: -inf, Max: inf})
				for i := range y {
					// A NaN must survive the loss of its lower half, too.
					if upper := math.Float32frombits(math.Float32bits(y[i]) &^ 0xffff); !identical(y[i], want[i]) || (y[i] != y[i]) != (upper != upper) {
						b.Fatalf("%v (%#x) became %v, want %v", x[i], math.Float32bits(x[i]), y[i], want[i])
					}
				}
			})
		})
	}
}

func TestRoundScalesAndClampsRows(t *testing.T) {
	eachSet(t, func(b bench) {
		for _, f := range smallFloats {
			for columns := 1; columns <= 3*b.set.Lanes+1; columns++ {
				rows, stride := 1+b.IntN(3), columns+b.IntN(2)
				x, y, before, after := b.random(rows*columns), b.random((rows-1)*stride+columns), b.random(rows), b.random(rows)
				old := slices.Clone(y)
				f.rounding(b.set).Run(&Map{
					Y: address(y), A: address(x), B: address(before), C: address(after), YStride: 4 * stride, AStride: 4 * columns, BStride: 4, CStride: 4,
					Rows: rows, Columns: columns, Min: -0.25, Max: 0.5,
				})
				b.check(y, old, columns, stride, 0, func(row, column int) float64 {
					v, scale := x[row*columns+column], float32(1)
					if f.narrow.Size() == 1 {
						v, scale = v*before[row], after[row]
					}
					_, exponent := math.Frexp(max(math.Abs(float64(v)), f.magnitude(1<<f.fraction)))
					step := math.Ldexp(1, exponent-1-f.fraction)
					return float64(clamp(float32(math.RoundToEven(float64(v)/step)*step)*scale, -0.25, 0.5))
				})
			}
		}
	})
}
