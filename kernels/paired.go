package kernels

import "unsafe"

// A paired kernel computes a [Gemm] with a third fewer multiplications, for CPUs whose adders run beside their
// multipliers. It rests on Winograd's identity of 1968,
//
//	a0·b0 + a1·b1 = (a0 + b1)(a1 + b0) − a0·a1 − b0·b1,
//
// whose last two terms are summed once for each row of A and each column of B. Of K products, the first
// 2·Pairs are taken in pairs and the others one by one. Adding an a to a b loses the digits of the smaller, so
// both are scaled to one size beforehand: A by a [Stage]. It takes no Table.
//
// B has PairedHeader rows, with each column's −Σ b0·b1 and then its scale; then rows 2i, 2i+1 and 2·Pairs+i of
// the matrix, for each pair i; then the rest. The kernel asks for Lanes/8 lines at Prefetch for every pair.

// PairedHeader counts the rows of a paired kernel's B that come before the matrix.
const PairedHeader = 2

// RowTerms is what a paired kernel needs to know of a staged row.
type RowTerms struct {
	Scale float32 // The row was divided by it.
	Sum   float32 // Σ a0·a1.
}

// Stage describes gathering rows as a [Gemm] finds them, multiplying each column by its factor, and scaling
// each row to a mean magnitude of 1. Y may be A.
type Stage struct {
	A           unsafe.Pointer
	AStride     int
	Table       *int32
	TableStride int
	Zero        unsafe.Pointer
	Taps, K     int

	// Unless Scale is nil, each x first becomes clamp(x·Scale + Shift). Both have K values.
	Scale, Shift unsafe.Pointer
	Min, Max     float32

	Factors unsafe.Pointer // Taps x K.
	Pairs   int
	Mean    float32 // 1 / (Taps x K).

	Y       unsafe.Pointer
	YStride int
	Terms   *RowTerms
	Rows    int
}

// addPaired lists a kernel, in the same order as addTile.
func (s *Set) addPaired(width int, k Kernel[Gemm]) {
	s.Paired = s.appendByWidth(s.Paired, width, k)
}
