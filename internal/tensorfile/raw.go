package tensorfile

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// fillsExactly reports whether want has one possible size, and data has that size.
func fillsExactly(data []byte, want Want) bool {
	shape, fixed := want.Dims.Shape()
	return want.Dims != nil && fixed && len(data) == shape.Len()*cmp.Or(want.Type, tensor.F32).Size()
}

// decodeRaw reads little-endian values of the wanted type, or f32.
func decodeRaw(data []byte, want Want) (*tensor.Tensor, error) {
	dtype := cmp.Or(want.Type, tensor.F32)
	if shape, fixed := want.Dims.Shape(); want.Dims != nil && fixed && !fillsExactly(data, want) {
		size, hint := shape.Len()*dtype.Size(), ""
		if len(data) == 2*size {
			hint = fmt.Sprintf("; that is twice the size, so it may hold %d-bit values or two tensors", 16*dtype.Size())
		}
		return nil, fmt.Errorf("raw file has %d bytes, want %d for %v %v%s", len(data), size, dtype, shape, hint)
	}
	if len(data)%dtype.Size() != 0 {
		return nil, fmt.Errorf("raw file has %d bytes, which is not a whole number of %v values", len(data), dtype)
	}
	if dtype == tensor.F32 && looksLikeF64(data) && !fillsExactly(data, want) {
		return nil, errors.New("raw file seems to hold f64 values, want f32; save it as f32 or as .npy")
	}
	if dtype == tensor.Bool && slices.Max(data) > 1 {
		return nil, fmt.Errorf("raw file holds the byte %d, want only 0 and 1 for bool", slices.Max(data))
	}
	shape, err := fitCount(len(data)/dtype.Size(), want.Dims)
	if err != nil {
		return nil, fmt.Errorf("read as raw %v, the %w", dtype, err)
	}
	return tensor.FromBytes(dtype, shape, data)
}

// looksLikeF64 catches a file of f64 that would pass for twice the batch. Read as f32, the low half
// of an f64 is often absurdly large or small, or nearly always zero, while the high half is never absurd.
func looksLikeF64(data []byte) bool {
	if len(data)%8 != 0 {
		return false
	}
	absurd := func(bits uint32) bool {
		v := math.Abs(float64(math.Float32frombits(bits)))
		return v != 0 && !math.IsInf(v, 0) && (v < 1e-15 || v > 1e15)
	}
	var nonzero, absurdLow, zeroLow int
	for pair := range slices.Chunk(data, 8) {
		low, high := binary.LittleEndian.Uint32(pair), binary.LittleEndian.Uint32(pair[4:])
		switch {
		case absurd(high):
			return false
		case high == 0, low == 0 && high == math.Float32bits(1): // One-hot f32 is no evidence.
			continue
		case absurd(low):
			absurdLow++
		case low == 0:
			zeroLow++
		}
		nonzero++
	}
	return absurdLow > 0 && 4*absurdLow >= nonzero || 4*zeroLow >= 3*nonzero && nonzero >= 4
}
