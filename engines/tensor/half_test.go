package tensor_test

import (
	"encoding/binary"
	"math"
	"testing"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// format describes a 16-bit float, so that the tests can work from the definition.
type format struct {
	dtype          tensor.DType
	fraction, bias int
}

var formats = []format{{tensor.F16, 10, 15}, {tensor.BF16, 7, 127}}

func (f format) infinity() int { return (2*f.bias + 1) << f.fraction }

// magnitude reads bits as if the largest exponent were an ordinary one.
func (f format) magnitude(bits int) float64 {
	exponent, fraction := bits>>f.fraction, bits%(1<<f.fraction)
	if exponent > 0 {
		fraction += 1 << f.fraction
	}
	return math.Ldexp(float64(fraction), max(exponent, 1)-f.bias-f.fraction)
}

func TestEveryHalfWidensExactly(t *testing.T) {
	for _, f := range formats {
		all := tensor.New(f.dtype, 1<<16)
		for bits := range 1 << 16 {
			binary.LittleEndian.PutUint16(all.Bytes()[2*bits:], uint16(bits))
		}
		wide := all.Convert(tensor.F32)
		back := wide.Convert(f.dtype)
		for bits := range 1 << 16 {
			abs := bits & 0x7fff
			want := f.magnitude(abs)
			if abs == f.infinity() {
				want = math.Inf(1)
			}
			want = math.Copysign(want, float64(int16(bits)))
			for _, got := range []float64{all.Float(bits), wide.Float(bits), back.Float(bits)} {
				if nan := abs > f.infinity(); nan != math.IsNaN(got) || !nan && math.Float64bits(got) != math.Float64bits(want) {
					t.Fatalf("%v %#04x is %v, want %v (NaN: %v)", f.dtype, bits, got, want, nan)
				}
			}
		}
	}
}

func TestNarrowingRoundsToNearestEven(t *testing.T) {
	for _, f := range formats {
		x := tensor.New(f.dtype)
		check := func(v float64, want int) {
			for sign, v := range []float64{v, -v} {
				x.SetFloat(0, v)
				if got := int(binary.LittleEndian.Uint16(x.Bytes())); got != want|sign<<15 {
					t.Fatalf("%v of %v is %#04x, want %#04x", f.dtype, v, got, want|sign<<15)
				}
			}
		}
		for bits := range f.infinity() {
			tie := (f.magnitude(bits) + f.magnitude(bits+1)) / 2
			check(math.Nextafter(tie, 0), bits)
			check(tie, bits+bits%2)
			check(math.Nextafter(tie, math.Inf(1)), bits+1)
		}
		check(1e300, f.infinity())
		check(1e-300, 0)
	}
}
