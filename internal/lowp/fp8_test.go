package lowp

import (
	"math"
	"testing"
)

// fp8Values lists a format's finite values from zero up, by counting: the step doubles after each run of
// values, but for the first, which is the subnormals. A value's place in the list is its code.
func fp8Values(f Format) []float32 {
	step, run, largest := float32(0x1p-9), 8, float32(448)
	if f == E5M2 {
		step, run, largest = 0x1p-16, 4, 57344
	}
	var values []float32
	for x := float32(0); x <= largest; x += step {
		if len(values) >= 2*run && len(values)%run == 0 {
			step *= 2
		}
		values = append(values, x)
	}
	return values
}

func eachFP8(t *testing.T, test func(t *testing.T, f Format, values []float32)) {
	for _, f := range []Format{E4M3, E5M2} {
		t.Run(string(f), func(t *testing.T) { test(t, f, fp8Values(f)) })
	}
}

var nan32, inf32 = float32(math.NaN()), float32(math.Inf(1))

func sameFloat(a, b float32) bool {
	return math.Float32bits(a) == math.Float32bits(b) || a != a && b != b
}

func TestFP8HasEveryValue(t *testing.T) {
	eachFP8(t, func(t *testing.T, f Format, values []float32) {
		if largest := values[len(values)-1]; f.Largest() != float64(largest) {
			t.Errorf("the largest is %v, want %v", f.Largest(), largest)
		}
		values = append(values, map[Format][]float32{E4M3: {nan32}, E5M2: {inf32, nan32, nan32, nan32}}[f]...)
		if len(values) != 128 {
			t.Fatalf("the definition has %d codes without a sign", len(values))
		}
		for code, want := range values {
			if plus, minus := f.FromFP8(uint8(code)), f.FromFP8(uint8(code+128)); !sameFloat(plus, want) || !sameFloat(minus, -want) {
				t.Errorf("%#x is %v, and with its sign %v; want %v", code, plus, minus, want)
			}
		}
	})
}

func TestFP8RoundsToNearestEven(t *testing.T) {
	eachFP8(t, func(t *testing.T, f Format, values []float32) {
		check := func(x float32, want int) {
			t.Helper()
			if plus, minus := f.ToFP8(x), f.ToFP8(-x); int(plus) != want || int(minus) != want+128 {
				t.Errorf("%v became %#x, and its negative %#x; want %#x", x, plus, minus, want)
			}
		}
		last := len(values) - 1
		for code, x := range values {
			check(x, code)
			check(math.Nextafter32(x, 0), code)
			check(math.Nextafter32(x, inf32), code)
			if code < last {
				tie := (x + values[code+1]) / 2
				check(math.Nextafter32(tie, 0), code)
				check(tie, code+code%2)
				check(math.Nextafter32(tie, inf32), code+1)
			}
		}
		for x := values[1] / 2; x > 0; x /= 2 {
			check(x, 0)
		}
		for x, step := values[last], values[last]-values[last-1]; x < inf32; x, step = x+step/2, step*1.25 {
			check(x, last)
		}
		check(math.MaxFloat32, last)
		check(inf32, last)
	})
}

func TestFP8KeepsNaN(t *testing.T) {
	eachFP8(t, func(t *testing.T, f Format, _ []float32) {
		for _, bits := range []uint32{0x7f800001, 0x7fbfffff, 0x7fc00000, 0x7fffffff, 0xff800001, 0xffc00000, 0xffffffff} {
			if x := f.FromFP8(f.ToFP8(math.Float32frombits(bits))); !math.IsNaN(float64(x)) {
				t.Errorf("the NaN %#x became %v", bits, x)
			}
		}
	})
}
