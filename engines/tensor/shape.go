package tensor

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Limits on one tensor, which keep every offset computation far from overflow.
const (
	maxRank = 16
	maxLen  = 1 << 34
)

// Shape lists a tensor's sizes, outermost first. An empty shape is a scalar's.
type Shape []int

// Len returns the number of elements.
func (s Shape) Len() int {
	n := 1
	for _, d := range s {
		n *= d
	}
	return n
}

// Equal reports whether s and t have the same sizes.
func (s Shape) Equal(t Shape) bool { return slices.Equal(s, t) }

// Strides returns the distance, in elements, between neighbours along each axis in row-major order.
func (s Shape) Strides() []int {
	strides, n := make([]int, len(s)), 1
	for i := len(s) - 1; i >= 0; i-- {
		strides[i] = n
		n *= s[i]
	}
	return strides
}

// Check reports a negative size, more than 16 dimensions or more than 2^34 elements.
func (s Shape) Check() error {
	if len(s) > maxRank {
		return fmt.Errorf("shape has %d dimensions, over the limit of %d", len(s), maxRank)
	}
	n := 1
	for _, d := range s {
		if d < 0 {
			return fmt.Errorf("shape %v has a negative size", s)
		}
		if d > maxLen/n {
			return fmt.Errorf("shape %v is over the limit of 2^34 elements", s)
		}
		n *= max(d, 1)
	}
	return nil
}

// String formats s as "1x3x224x224", or "scalar".
func (s Shape) String() string {
	dims := make(Dims, len(s))
	for i, d := range s {
		dims[i].Size = d
	}
	return dims.String()
}

// Dim is a size that may vary between calls: a number, a name such as "batch", or Unknown.
type Dim struct {
	Size int    // The number, when Name is empty.
	Name string // A dimension that the network declares.
}

// Unknown is a size that varies and equals no named dimension.
var Unknown = Dim{Name: "?"}

// Fixed reports whether d is a number.
func (d Dim) Fixed() bool { return d.Name == "" }

// String returns the name or the number.
func (d Dim) String() string {
	if d.Fixed() {
		return strconv.Itoa(d.Size)
	}
	return d.Name
}

// MarshalJSON writes a number or a string.
func (d Dim) MarshalJSON() ([]byte, error) {
	if d.Fixed() {
		return json.Marshal(d.Size)
	}
	return json.Marshal(d.Name)
}

// UnmarshalJSON reads a number or a string.
func (d *Dim) UnmarshalJSON(data []byte) error {
	*d = Dim{}
	if len(data) > 0 && data[0] == '"' {
		return json.Unmarshal(data, &d.Name)
	}
	return json.Unmarshal(data, &d.Size)
}

// Dims is a shape whose sizes may vary between calls.
type Dims []Dim

// DimsOf makes Dims from ints, names and Dim values: DimsOf("batch", 3, 224, 224).
// It panics on any other type.
func DimsOf(sizes ...any) Dims {
	dims := make(Dims, len(sizes))
	for i, size := range sizes {
		switch size := size.(type) {
		case int:
			dims[i].Size = size
		case string:
			dims[i].Name = size
		case Dim:
			dims[i] = size
		default:
			panic(fmt.Sprintf("tensor.DimsOf: size %d is a %T, want an int or a string", i, size))
		}
	}
	return dims
}

// Shape returns the sizes, and whether all of them are fixed.
func (d Dims) Shape() (Shape, bool) {
	shape, fixed := make(Shape, len(d)), true
	for i, dim := range d {
		shape[i] = dim.Size
		fixed = fixed && dim.Fixed()
	}
	return shape, fixed
}

// String formats d as "1x3x224x224", as "batch x 3 x 224 x 224" when it holds names, or as "scalar".
func (d Dims) String() string {
	if len(d) == 0 {
		return "scalar"
	}
	parts, separator := make([]string, len(d)), "x"
	for i, dim := range d {
		parts[i] = dim.String()
		if !dim.Fixed() {
			separator = " x "
		}
	}
	return strings.Join(parts, separator)
}

// GoString returns the Go expression for d.
func (d Dims) GoString() string {
	parts := make([]string, len(d))
	for i, dim := range d {
		if parts[i] = dim.String(); !dim.Fixed() {
			parts[i] = strconv.Quote(dim.Name)
		}
	}
	return "tensor.DimsOf(" + strings.Join(parts, ", ") + ")"
}
