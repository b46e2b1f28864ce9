// Package f64 lets a reader refuse a tensor of 64-bit floats in a way that the user can overrule.
package f64

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Refusal is the error for a stored f64 tensor. It holds the tensor as f32, for a caller who asked for that.
type Refusal struct{ Truncated *tensor.Tensor }

func (*Refusal) Error() string {
	return "is f64, which Kiln does not narrow silently; save it as f32 (in PyTorch, call .float() first), or set truncateF64: true in the manifest"
}

// Refuse returns the error for a tensor whose little-endian elements fill data.
// It is a [*Refusal], unless a value is too large for f32.
func Refuse(shape tensor.Shape, data []byte) error {
	t := tensor.New(tensor.F32, shape...)
	for i := range t.Len() {
		v := math.Float64frombits(binary.LittleEndian.Uint64(data[8*i:]))
		if t.SetFloat(i, v); math.IsInf(t.Float(i), 0) && !math.IsInf(v, 0) {
			return fmt.Errorf("is f64, and its element %d (%v) is too large for f32", i, v)
		}
	}
	return &Refusal{t}
}
