package kernels

import (
	"fmt"
	"math"
	"unsafe"
)

// Convert describes changing the element type of a matrix. Each element goes through
//
//	y = float(a + Start) for integers, and otherwise a
//	y = fma(y, Scales, Bias)
//	y = fma(Add, AddScale, y), in a kernel that has a residual
//	y = clamp(y, Min, Max)
//
// AsU8 then stores round(y) + Level, ties to even, which the limits must keep from 0 to 255. It takes NaN for Min.
// C may be A if their elements are of one size.
type Convert struct {
	A, Add, C                   unsafe.Pointer
	AStride, AddStride, CStride int
	Rows, Columns               int

	// Start is int32. Each has one value, or else one for each column and more up to a whole vector.
	Start, Scales, Bias unsafe.Pointer
	AddScale, Min, Max  float32
	Level               int
}

// Conversion is what a Convert kernel is written for.
type Conversion struct {
	From, To  Element
	PerColumn bool
	Residual  bool
	AddAs     Element
}

// Converter returns a kernel. Sums (AsI32) convert per column, to f32 or u8, with either as a residual or with
// none. f32 converts to anything but sums, and narrow elements to f32 with one scale, as does u8 plus u8 to u8.
// Only a set with Halves has bf16.
func (s *Set) Converter(c Conversion) Kernel[Convert] { return s.converters[c] }

func (s *Set) addConverter(c Conversion, k Kernel[Convert]) {
	if s.converters == nil {
		s.converters = map[Conversion]Kernel[Convert]{}
	}
	s.converters[c] = k
}

func init() {
	list := []Conversion{{From: AsU8}, {From: AsBF16}, {To: AsU8}, {To: AsBF16}, {AsU8, AsU8, false, true, AsU8}}
	for _, to := range []Element{AsF32, AsU8, AsBF16} {
		list = append(list, Conversion{To: to, PerColumn: true})
		if to != AsBF16 {
			list = append(list, Conversion{AsI32, to, true, false, 0}, Conversion{AsI32, to, true, true, AsF32}, Conversion{AsI32, to, true, true, AsU8})
		}
	}
	for _, c := range list {
		portable.addConverter(c, Kernel[Convert]{fmt.Sprintf("convert_%v_%v_go", c.From, c.To), c.run})
	}
	portable.MaxBytes = Kernel[Window]{"maxpool_u8_go", maxBytesGo}
}

func (c Conversion) run(p *Convert) {
	count := 1
	if c.PerColumn {
		count = p.Columns
	}
	scales, bias := floats(p.Scales, 0, count), floats(p.Bias, 0, count)
	for row := range p.Rows {
		for j := range p.Columns {
			at, start := min(j, count-1), int32(0)
			if c.From == AsU8 || c.From == AsI32 {
				start = *(*int32)(unsafe.Add(p.Start, 4*at))
			}
			y := fma(c.From.load(unsafe.Add(p.A, row*p.AStride), j, start), scales[at], bias[at])
			if c.Residual {
				y = fma(c.AddAs.load(unsafe.Add(p.Add, row*p.AddStride), j, 0), p.AddScale, y)
			}
			c.To.store(unsafe.Add(p.C, row*p.CStride), j, y, p.Min, p.Max, p.Level)
		}
	}
}

func (e Element) load(row unsafe.Pointer, column int, start int32) float32 {
	at := unsafe.Add(row, column*e.Size())
	switch e {
	case AsU8:
		return float32(int32(*(*uint8)(at)) + start)
	case AsI32:
		return float32(*(*int32)(at) + start)
	case AsBF16:
		return fromBF16(*(*uint16)(at))
	}
	return *(*float32)(at)
}

func (e Element) store(row unsafe.Pointer, column int, y, low, high float32, level int) {
	at := unsafe.Add(row, column*e.Size())
	switch y = clamp(y, low, high); e {
	case AsU8:
		if y != y {
			y = low
		}
		*(*uint8)(at) = uint8(int(math.RoundToEven(float64(y))) + level)
	case AsBF16:
		bits := math.Float32bits(y)
		if y != y {
			bits = bits&^0xffff | 1<<22
		}
		*(*uint16)(at) = uint16((bits + 0x7fff + bits>>16&1) >> 16)
	default:
		*(*float32)(at) = y
	}
}

func fromBF16(bits uint16) float32 { return math.Float32frombits(uint32(bits) << 16) }

func maxBytesGo(p *Window) {
	bytes := func(words []float32) []uint8 {
		return unsafe.Slice((*uint8)(unsafe.Pointer(unsafe.SliceData(words))), 4*len(words))
	}
	for i := range p.Pixels {
		y := bytes(floats(p.Y, i*p.YStride, p.Channels))
		clear(y)
		for tap := range p.Taps {
			for c, x := range bytes(p.tap(i, tap)) {
				y[c] = max(y[c], x)
			}
		}
	}
}
