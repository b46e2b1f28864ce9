package cpu

import (
	"unsafe"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/kernels"
)

// quantiseRows adds a step that rounds each row of x to the int8 grid that spans it. It returns the levels, and
// each row's terms: its scale, and minus its zero point.
func (p *planner) quantiseRows(x matrix) (levels matrix, terms view) {
	levels, _ = p.allocate(tensor.U8, tensor.Shape{x.rows, x.columns}, rowMajor(2), true).matrix(1)
	terms = p.bytes(x.rows * termBytes)
	least, most := p.set.Folder("min").Along, p.set.Folder("max").Along
	kernel := p.set.Converter(kernels.Conversion{To: kernels.AsU8})
	chunks := min(x.rows, p.pieces(2*x.shape.Len()))
	p.emit(&step{kernel: kernel.Name + "/rows", bytes: 5 * int64(x.shape.Len()), chunks: chunks, run: func(w *worker, chunk int) {
		top, rows := share(x.rows, chunks, chunk)
		for row := top; row < top+rows; row++ {
			t := termsAt(w.at(&terms), row)
			w.fold = kernels.Fold{Y: unsafe.Pointer(&t.Scale), X: w.cell(&x, row, 0), Rows: 1, Columns: x.columns, Scale: 1}
			least.Run(&w.fold)
			w.fold.Y = unsafe.Pointer(&t.Sum)
			most.Run(&w.fold)
			grid := lowp.GridFor(lowp.Int8, lowp.Range{Min: t.Scale, Max: t.Sum}, 0)
			t.Scale = 1 / grid.Scale
			w.convert = kernels.Convert{
				A: w.fold.X, C: w.cell(&levels, row, 0), Rows: 1, Columns: x.columns, Scales: unsafe.Pointer(&t.Scale), Bias: noBias,
				Min: float32(-grid.Zero), Max: float32(255 - grid.Zero), Level: grid.Zero,
			}
			kernel.Run(&w.convert)
			t.Scale, t.Sum = grid.Scale+(grid.Scale-grid.Scale), float32(-grid.Zero) // An infinite scale becomes NaN.
		}
	}}, x.view, levels.view, terms)
	return levels, terms
}
