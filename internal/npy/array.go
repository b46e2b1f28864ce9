package npy

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/f64"
)

// Array is an array as a file stores it, possibly of a type that tensors lack, such as f64.
type Array struct {
	Shape tensor.Shape
	kind  byte   // NumPy's letter: f, i, u or b.
	size  int    // Bytes of one element.
	data  []byte // Little-endian and row-major.
}

// String describes a without its values: "f64 1x1000".
func (a *Array) String() string { return fmt.Sprintf("%s %v", a.typeName(), a.Shape) }

func (a *Array) typeName() string {
	if a.kind == 'b' {
		return "bool"
	}
	return fmt.Sprintf("%c%d", a.kind, 8*a.size)
}

func kindOf(t tensor.DType) byte {
	if t == tensor.BF16 {
		return 0 // NumPy has no such type.
	}
	return t.String()[0]
}

// Type returns the array's element type, or the nearest that tensors have.
func (a *Array) Type() tensor.DType {
	var t tensor.DType
	switch {
	case t.UnmarshalText([]byte(a.typeName())) == nil:
		return t
	case a.kind == 'f':
		return tensor.F32
	case a.size == 2:
		return tensor.I32
	}
	return tensor.I64
}

// Tensor returns the array's values as type t, or as a.Type() if t is zero. The result may share a's memory.
// A value that would change is an error, except that f64 is rounded to f32.
func (a *Array) Tensor(t tensor.DType) (*tensor.Tensor, error) {
	if t == 0 {
		t = a.Type()
	}
	if kindOf(t) == a.kind && t.Size() == a.size && t != tensor.Bool {
		return tensor.FromBytes(t, a.Shape, a.data)
	}
	if a.kind == 'f' && a.size == 2 {
		halves, err := a.Tensor(tensor.F16)
		if err != nil {
			return nil, err
		}
		return (&Array{a.Shape, 'f', 4, halves.Convert(tensor.F32).Bytes()}).convert(t, "f16")
	}
	return a.convert(t, a.typeName())
}

// Weight is Tensor(0), but refuses f64 as every reader of weights does.
func (a *Array) Weight() (*tensor.Tensor, error) {
	if a.kind == 'f' && a.size == 8 {
		return nil, f64.Refuse(a.Shape, a.data)
	}
	return a.Tensor(0)
}

func (a *Array) convert(t tensor.DType, from string) (*tensor.Tensor, error) {
	out := tensor.New(t, a.Shape...)
	lossy := func(i int, value any) error {
		return fmt.Errorf("array is %s, and its element %d (%v) cannot be held exactly as %v; save it as %[4]v", from, i, value, t)
	}
	shift := 64 - 8*a.size
	for i := range out.Len() {
		var word [8]byte
		copy(word[:], a.data[i*a.size:][:a.size])
		bits := binary.LittleEndian.Uint64(word[:])
		switch {
		case a.kind == 'f' && a.size == 4:
			if v := math.Float32frombits(uint32(bits)); !StoreFloat(out, i, float64(v), false) {
				return nil, lossy(i, v)
			}
		case a.kind == 'f':
			if v := math.Float64frombits(bits); !StoreFloat(out, i, v, t == tensor.F32) {
				return nil, lossy(i, v)
			}
		case a.kind == 'i':
			if v := int64(bits) << shift >> shift; !StoreInt(out, i, v) {
				return nil, lossy(i, v)
			}
		case a.kind == 'b':
			out.SetInt(i, int64(min(bits, 1)))
		case bits > math.MaxInt64 || !StoreInt(out, i, int64(bits)):
			return nil, lossy(i, bits)
		}
	}
	return out, nil
}

// StoreFloat sets element i of t to v, and reports whether t holds it exactly.
// With round, a float type may round v, though not to infinity.
func StoreFloat(t *tensor.Tensor, i int, v float64, round bool) bool {
	if !t.Type().IsFloat() {
		return v == math.Trunc(v) && v >= -(1<<63) && v < 1<<63 && StoreInt(t, i, int64(v))
	}
	t.SetFloat(i, v)
	held := t.Float(i)
	return held == v || math.IsNaN(v) || round && !math.IsInf(held, 0)
}

// StoreInt sets element i of t to v, and reports whether t holds it exactly.
func StoreInt(t *tensor.Tensor, i int, v int64) bool {
	t.SetInt(i, v)
	if t.Type().IsFloat() && math.Abs(t.Float(i)) >= 1<<63 {
		return false
	}
	return t.Int(i) == v
}

// toRowMajor reorders data that was stored with the first axis fastest.
func (a *Array) toRowMajor() {
	ordered := make([]byte, len(a.data))
	strides, index, to := a.Shape.Strides(), make([]int, len(a.Shape)), 0
	for from := range a.Shape.Len() {
		copy(ordered[to*a.size:][:a.size], a.data[from*a.size:])
		for axis, n := range a.Shape {
			index[axis]++
			if to += strides[axis]; index[axis] < n {
				break
			}
			index[axis], to = 0, to-n*strides[axis]
		}
	}
	a.data = ordered
}

// RoundsF64 reports whether reading the array as type t would round one of its values from f64.
func (a *Array) RoundsF64(t tensor.DType) bool {
	if a.kind != 'f' || a.size != 8 || t != tensor.F32 {
		return false
	}
	for i := range a.Shape.Len() {
		if v := math.Float64frombits(binary.LittleEndian.Uint64(a.data[8*i:])); float64(float32(v)) != v && !math.IsNaN(v) {
			return true
		}
	}
	return false
}
