package kernels

import (
	"fmt"
	"unsafe"
)

// IntegerWinograd is a [Winograd] algorithm for int8 that rounds nothing. Its matrices are scaled to integers,
// transformed inputs and weights fit 16 bits, and [Set.Words] multiplies them. The sums come out as a multiple of the
// direct ones, modulo 2^32, so they can be divided exactly as long as their magnitude is below Limit.
type IntegerWinograd struct {
	In, Out int
	Weights [][3]int // Applied to both axes of a filter.
	Limit   int

	// Input turns tiles of u8 pixels into planes of int16. It reads and writes whole vectors: Channels is rounded up
	// to twice the Lanes. It uses Image, Table, Zero, Planes, their strides, Tiles and Channels.
	Input Kernel[Transform]
	// Output turns planes of int32 into sums, in whole vectors. It takes no Table: Image has Out rows, AddStride
	// apart, in which the tiles' pixels stand side by side.
	Output Kernel[Transform]
}

var integerWinograds = map[int]struct {
	weights       [][3]int
	input, output [][]int32
	inverse       uint32 // Of the odd part of the multiple, whose other part is 1 << shift.
	shift         int
}{
	2: {
		[][3]int{{2, 0, 0}, {1, 1, 1}, {1, -1, 1}, {0, 0, 2}},
		[][]int32{{1, 0, -1, 0}, {0, 1, 1, 0}, {0, -1, 1, 0}, {0, 1, 0, -1}},
		[][]int32{{1, 1, 1, 0}, {0, 1, -1, -1}},
		1, 2,
	},
	4: { // A factor of 4 stands in the output's last column, as the weights' last row would pass 16 bits with it.
		[][3]int{{6, 0, 0}, {-4, -4, -4}, {-4, 4, -4}, {1, 2, 4}, {1, -2, 4}, {0, 0, 6}},
		[][]int32{{4, 0, -5, 0, 1, 0}, {0, -4, -4, 1, 1, 0}, {0, 4, -4, -1, 1, 0}, {0, -2, -1, 2, 1, 0}, {0, 2, -1, -2, 1, 0}, {0, 4, 0, -5, 0, 1}},
		[][]int32{{1, 1, 1, 1, 1, 0}, {0, 1, -1, 2, -2, 0}, {0, 1, 1, 4, 4, 0}, {0, 1, -1, 8, -8, 4}},
		0x38e38e39, 6, // The inverse of 9.
	},
}

func (s *Set) addIntegerWinograd(out int, input, output Kernel[Transform]) {
	m := integerWinograds[out]
	s.IntegerWinograds = append(s.IntegerWinograds, IntegerWinograd{out + 2, out, m.weights, 1 << (31 - m.shift), input, output})
}

func init() {
	for _, out := range []int{2, 4} {
		m, in := integerWinograds[out], out+2
		input := func(p *Transform) {
			for tile := range p.Tiles {
				for c := range p.Channels {
					sandwich(m.input, func(i int) int32 {
						at := pixel(p.Table, tile*in*in+i, p.Image, p.ImageStride, p.Zero, 0)
						return int32(*(*uint8)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(at)), c)))
					}, func(y, x int, v int32) {
						*(*int16)(unsafe.Add(p.Planes, (y*in+x)*p.PlaneStride+tile*p.TileStride+2*c)) = int16(v)
					})
				}
			}
		}
		output := func(p *Transform) {
			for tile := range p.Tiles {
				for c := range p.Channels {
					sandwich(m.output, func(i int) int32 {
						return *(*int32)(unsafe.Add(p.Planes, i*p.PlaneStride+tile*p.TileStride+4*c))
					}, func(y, x int, v int32) {
						*(*int32)(unsafe.Add(p.Image, y*p.AddStride+(tile*out+x)*p.ImageStride+4*c)) = int32(uint32(v)*m.inverse) >> m.shift
					})
				}
			}
		}
		portable.addIntegerWinograd(out,
			Kernel[Transform]{fmt.Sprintf("winograd_input_s16_%dx3_go", out), input}, Kernel[Transform]{fmt.Sprintf("winograd_output_s32_%dx3_go", out), output})
	}
}

// sandwich computes m · tile · mᵀ for a square tile, whose elements at counts row by row.
func sandwich(m [][]int32, at func(i int) int32, put func(y, x int, v int32)) {
	var half [6][6]int32
	side := len(m[0])
	for i := range side * side {
		v := at(i)
		for y, row := range m {
			half[y][i%side] += row[i/side] * v
		}
	}
	for y := range m {
		for x, row := range m {
			var v int32
			for i, factor := range row {
				v += factor * half[y][i]
			}
			put(y, x, v)
		}
	}
}
