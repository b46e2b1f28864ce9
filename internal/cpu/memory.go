package cpu

import (
	"unsafe"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

const cacheLine = 64

func ceilDiv(n, d int) int { return (n + d - 1) / d }
func roundUp(n, d int) int { return ceilDiv(n, d) * d }

// share returns part i of count near-equal parts of n things.
func share(n, count, i int) (start, size int) {
	start = i * n / count
	return start, (i+1)*n/count - start
}

// spaced returns a distance, in bytes, for rows of the given size. Rows a multiple of 1 KiB apart would
// compete for a few sets of the first-level cache.
func spaced(size int) int {
	if size%1024 == 0 {
		return size + cacheLine
	}
	return size
}

// alignedFloats returns zeros that start on a cache line. A further line after them keeps a pointer to
// their end within the allocation.
func alignedFloats(n int) []float32 {
	const line = cacheLine / 4
	s := make([]float32, n+2*line)
	skip := int(-uintptr(unsafe.Pointer(&s[0]))%cacheLine) / 4
	return s[skip : skip+n]
}

// first returns the address of a slice's elements.
func first[T any](s []T) unsafe.Pointer { return unsafe.Pointer(unsafe.SliceData(s)) }

// constantFloats returns the elements of a constant, without keeping them in the graph.
func constantFloats(v *graph.Value) ([]float32, error) {
	t, err := v.Const.Peek()
	if err != nil {
		return nil, err
	}
	return tensor.Data[float32](t.Convert(tensor.F32)), nil
}
