package op

import (
	"encoding/json"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Number is an attribute that becomes an element of a tensor. A manifest writes the ones that are not finite
// as "inf", "-inf" and "nan".
type Number float64

// MarshalJSON writes a number, or the name of one.
func (n Number) MarshalJSON() ([]byte, error) {
	switch f := float64(n); {
	case math.IsNaN(f):
		return json.Marshal("nan")
	case math.IsInf(f, 1):
		return json.Marshal("inf")
	case math.IsInf(f, -1):
		return json.Marshal("-inf")
	}
	return json.Marshal(float64(n))
}

// UnmarshalJSON reads a number, or the name of one.
func (n *Number) UnmarshalJSON(data []byte) error {
	switch string(data) {
	case `"nan"`:
		*n = Number(math.NaN())
	case `"inf"`:
		*n = Number(math.Inf(1))
	case `"-inf"`:
		*n = Number(math.Inf(-1))
	default:
		return json.Unmarshal(data, (*float64)(n))
	}
	return nil
}

// fits reports a number that an integer or a bool cannot hold exactly.
func (n Number) fits(attr string, dtype tensor.DType) error {
	if dtype.IsFloat() {
		return nil
	}
	f := math.Abs(float64(n))
	if dtype == tensor.I64 && f >= 1<<53 && f != 1<<63 { // The limits themselves are common, and unambiguous.
		return attrErrorf(attr, "holds %v, want less than 2^53 or a limit of i64: give larger integers as an input", n)
	}
	t := tensor.New(dtype)
	if n.store(t, 0); t.Float(0) != float64(n) {
		return attrErrorf(attr, "holds %v, which is no value of %v", n, dtype)
	}
	return nil
}

func (n Number) store(t *tensor.Tensor, i int) {
	if t.Type().IsInt() {
		t.SetInt(i, n.integer())
	} else {
		t.SetFloat(i, float64(n))
	}
}

func (n Number) integer() int64 {
	if n == 1<<63 { // The nearest float to the largest i64.
		return math.MaxInt64
	}
	return int64(n)
}

// Numbers is an attribute with a list of numbers, or a single one.
type Numbers []Number

// UnmarshalJSON reads a list of numbers, or one number.
func (s *Numbers) UnmarshalJSON(data []byte) error {
	if len(data) > 0 && data[0] != '[' && data[0] != 'n' {
		*s = Numbers{0}
		return json.Unmarshal(data, &(*s)[0])
	}
	return json.Unmarshal(data, (*[]Number)(s))
}
