package tensor

import (
	"fmt"
	"slices"
	"strings"
)

// DType is the type of a tensor's elements. The zero value is no type.
type DType uint8

// The element types.
const (
	F32 DType = iota + 1
	F16
	BF16
	I8
	U8
	I32
	I64
	Bool
)

var (
	dtypeNames = [...]string{"none", "f32", "f16", "bf16", "i8", "u8", "i32", "i64", "bool"}
	dtypeSizes = [...]int{0, 4, 2, 2, 1, 1, 4, 8, 1}
)

// Size returns the bytes of one element, or 0 if d is not a type.
func (d DType) Size() int {
	if int(d) >= len(dtypeSizes) {
		return 0
	}
	return dtypeSizes[d]
}

// IsFloat reports whether d is F32, F16 or BF16.
func (d DType) IsFloat() bool { return d == F32 || d == F16 || d == BF16 }

// IsInt reports whether d is an integer type.
func (d DType) IsInt() bool { return d >= I8 && d <= I64 }

// String returns the name that a manifest uses, such as "f32".
func (d DType) String() string {
	if int(d) >= len(dtypeNames) {
		return fmt.Sprintf("type(%d)", uint8(d))
	}
	return dtypeNames[d]
}

// GoString returns the Go expression for d.
func (d DType) GoString() string {
	switch {
	case d == Bool:
		return "tensor.Bool"
	case d.Size() == 0:
		return fmt.Sprintf("tensor.DType(%d)", uint8(d))
	}
	return "tensor." + strings.ToUpper(d.String())
}

// MarshalText writes the type's name.
func (d DType) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads a type's name.
func (d *DType) UnmarshalText(text []byte) error {
	i := slices.Index(dtypeNames[:], string(text))
	if i < 0 {
		return fmt.Errorf("unknown element type %q, want one of %s", text, strings.Join(dtypeNames[1:], ", "))
	}
	*d = DType(i)
	return nil
}
