// Package kernels holds the CPU back end's inner loops: generated assembly for each instruction set, and Go
// for any other machine. It knows no graph. It serves Kiln's own packages, and carries no compatibility promise.
//
// A kernel takes one parameter struct, whose strides are in bytes and whose counts are at least one. It
// checks nothing, and touches no memory beyond what the struct describes. Assembly cannot be preempted, so
// callers keep each call short.
package kernels

import "unsafe"

//go:generate go run -C generate .

// Revision changes whenever a kernel's speed or a packed layout does. Timings and packed weights of
// another revision are not used.
const Revision = 2

// Kernel is an inner loop. Its name gives the operation, type, tile and instruction set.
type Kernel[Params any] struct {
	Name string
	Run  func(*Params)
}

// Set holds the kernels of one instruction set.
type Set struct {
	ISA   ISA
	Lanes int // float32 values in a vector.

	// Tiles[v-1][r-1] multiplies r rows by a panel that is v vectors wide.
	Tiles     [][]Kernel[Gemm]
	Widenings []Widening // One for each width of Tiles.
	Winograds []Winograd
	// Paired is laid out as Tiles is. Some sets have none.
	Paired [][]Kernel[Gemm]
	Stage  Kernel[Stage]

	MaxPool, AvgPool, Depthwise Kernel[Window]
	Strips                      map[StripShape][]StripKernel
	// Blend sums the taps, each times its own entry of Weights, which is laid out as Table is. It does not clamp.
	Blend Kernel[Window]

	Transpose Kernel[Transpose]

	// Bytes multiplies u8 by s8, Words s16 by s16, and Halves, which few sets have, bf16 by bf16. Some sets have
	// BytePairs, which is faster than Bytes, and exact for weights that keep to LargestPair.
	Bytes, BytePairs, Words, Halves Dots
	IntegerWinograds                []IntegerWinograd
	// MaxBytes is MaxPool for u8, without the clamp. Channels counts groups of four.
	MaxBytes   Kernel[Window]
	converters map[Conversion]Kernel[Convert]

	Softmax, LogSoftmax Kernel[Softmax]
	LayerNorm, RMSNorm  Kernel[Norm]
	LRN                 Kernel[LRN]
	folders             map[string]Folder

	maps map[mapKey]Kernel[Map]
}

var sets = map[ISA]*Set{}

func newSet(isa ISA) *Set {
	sets[isa] = &Set{ISA: isa, maps: map[mapKey]Kernel[Map]{}}
	return sets[isa]
}

// For returns the kernels of an instruction set, or nil if it belongs to another architecture.
// Whether this CPU can run them is for [Detect] to say.
func For(isa ISA) *Set { return sets[isa] }

// floats returns n values that start offset bytes after p.
func floats(p unsafe.Pointer, offset, n int) []float32 {
	return unsafe.Slice((*float32)(unsafe.Add(p, offset)), n)
}

// pixel returns the n channels of the pixel that a table's entry names, or those at outside if it is negative.
func pixel(table *int32, entry int, base unsafe.Pointer, stride int, outside unsafe.Pointer, n int) []float32 {
	i := int(*(*int32)(unsafe.Add(unsafe.Pointer(table), 4*entry)))
	if i < 0 {
		return floats(outside, 0, n)
	}
	return floats(base, i*stride, n)
}

// clamp limits x, and lets NaN through.
func clamp(x, low, high float32) float32 {
	if x < low {
		return low
	}
	if x > high {
		return high
	}
	return x
}
