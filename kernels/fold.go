package kernels

import (
	"math"
	"unsafe"
)

// Fold describes a reduction of the matrix X, whose results are multiplied by Scale.
type Fold struct {
	Y, X          unsafe.Pointer
	Centre        unsafe.Pointer // A value for each result, which only "deviation" and "exp" read.
	XStride       int
	Rows, Columns int
	Scale         float32

	YStride, CentreStride int // Between the results of Along. Those of Across are neighbours.
}

// Folder holds the two kernels of a reduction.
type Folder struct {
	Along  Kernel[Fold] // Gives a result for each row.
	Across Kernel[Fold] // Gives a result for each column.
}

// Folder returns the kernels of "sum", "prod", "max" or "min", which let NaN through; or of the sum of
// magnitudes ("l1"), of squares ("squares"), of (x - Centre)^2 ("deviation") or of exp(x - Centre) ("exp").
func (s *Set) Folder(name string) Folder { return s.folders[name] }

func (s *Set) addFolder(name string, along, across Kernel[Fold]) {
	if s.folders == nil {
		s.folders = map[string]Folder{}
	}
	s.folders[name] = Folder{along, across}
}

type foldGo struct {
	start   float64
	centred bool
	step    func(total, x float64) float64
}

func init() {
	square := func(total, x float64) float64 { return total + x*x }
	for name, f := range map[string]foldGo{
		"sum":       {0, false, func(total, x float64) float64 { return total + x }},
		"prod":      {1, false, func(total, x float64) float64 { return total * x }},
		"max":       {math.Inf(-1), false, func(total, x float64) float64 { return max(total, x) }},
		"min":       {math.Inf(1), false, func(total, x float64) float64 { return min(total, x) }},
		"l1":        {0, false, func(total, x float64) float64 { return total + math.Abs(x) }},
		"squares":   {0, false, square},
		"deviation": {0, true, square},
		"exp":       {0, true, func(total, x float64) float64 { return total + math.Exp(x) }},
	} {
		portable.addFolder(name, Kernel[Fold]{name + "_along_f32_go", f.along}, Kernel[Fold]{name + "_across_f32_go", f.across})
	}
}

func (f foldGo) along(p *Fold) {
	for row := range p.Rows {
		floats(p.Y, row*p.YStride, 1)[0] = f.line(p, row*p.XStride, 4, p.Columns, row*p.CentreStride)
	}
}

func (f foldGo) across(p *Fold) {
	y := floats(p.Y, 0, p.Columns)
	for j := range y {
		y[j] = f.line(p, 4*j, p.XStride, p.Rows, 4*j)
	}
}

func (f foldGo) line(p *Fold, offset, stride, count, centreOffset int) float32 {
	total, centre := f.start, 0.0
	if f.centred {
		centre = float64(floats(p.Centre, centreOffset, 1)[0])
	}
	for i := range count {
		total = f.step(total, float64(floats(p.X, offset+i*stride, 1)[0])-centre)
	}
	return float32(total) * p.Scale
}
