package calibrate

import (
	"math"

	"github.com/kiln-engine/kiln/internal/lowp"
)

// half is the number of bins on each side of 0. At least half of those on one side are in use.
const half = 4096

// histogram counts values in equal bins from -reach to reach. The reach is a power of two, so that it can grow
// by merging whole bins, and one pass over the samples is enough.
type histogram struct {
	reach float64
	bins  *[2 * half]uint64 // Bin half starts at 0.
}

// add counts finite values, of which none has a magnitude above largest.
func (h *histogram) add(x []float32, largest float32) {
	if h.bins == nil {
		h.bins, h.reach = new([2 * half]uint64), 0x1p-100
	}
	// The slack keeps the rounding below from carrying a value past the last bin.
	if needed := float64(largest) * (1 + 0x1p-20); needed >= h.reach {
		_, exponent := math.Frexp(needed)
		h.grow(math.Ldexp(1, exponent))
	}
	bins, scale := h.bins, float32(half/h.reach)
	for _, v := range x {
		bins[int32(v*scale+half)&(2*half-1)]++
	}
}

func (h *histogram) grow(reach float64) {
	merged, shift := new([2 * half]uint64), math.Ilogb(reach)-math.Ilogb(h.reach)
	for i, count := range h.bins {
		merged[half+(i-half)>>shift] += count
	}
	h.bins, h.reach = merged, reach
}

// span returns the values of the bins from low up to, but without, high.
func (h *histogram) span(low, high int) lowp.Range {
	width := h.reach / half
	return lowp.Range{Min: float32(float64(low-half) * width), Max: float32(min(float64(high-half)*width, math.MaxFloat32))}
}

// trim returns the bins that are left when at most so many values are cut from each end. They include 0.
func (h *histogram) trim(cut uint64) (low, high int) {
	low, high = 0, 2*half
	for left := cut; low < half && h.bins[low] <= left; low++ {
		left -= h.bins[low]
	}
	for left := cut; high > half+1 && h.bins[high-1] <= left; high-- {
		left -= h.bins[high-1]
	}
	return low, high
}

func (h *histogram) total() (n uint64) {
	for _, count := range h.bins {
		n += count
	}
	return n
}

// percentile returns the range that leaves out 100-p percent of the values at each end. Zeros are exact on every
// grid, so they are not counted: a sparse tensor would otherwise lose what little it holds.
func (h *histogram) percentile(p float64) lowp.Range {
	return h.span(h.trim(uint64(float64(h.total()-h.bins[half]) * (100 - p) / 100)))
}
