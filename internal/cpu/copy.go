package cpu

import (
	"math"
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/kernels"
)

// copy adds a step that copies between two views of one type and shape.
func (p *planner) copy(dst, src view) {
	if dst.shape.Len() == 0 {
		return
	}
	size, list := dst.dtype.Size(), loops(dst, src)
	last := len(list) - 1
	name, move, mostColumns := "copy", copyRows, math.MaxInt
	if a := list[last]; a.strides[0] != size || a.strides[1] != size || a.size*size < 32 {
		// Pair the destination's innermost axis with the source's, so that both use whole cache lines.
		if i := slices.IndexFunc(list[:last], func(a axis) bool { return a.strides[1] == size }); i >= 0 {
			inner := list[i]
			list = slices.Insert(slices.Delete(list, i, i+1), last-1, inner)
			if size == 4 && a.strides[0] == size {
				p.transpose(dst, src, list)
				return
			}
			mostColumns = 32
		}
		name, move = "rearrange", elementCopiers[size]
	}
	n := p.newNest(list, mostColumns)
	p.emit(&step{kernel: name, bytes: int64(2 * size * dst.shape.Len()), chunks: n.chunks, run: n.each(func(w *worker, b block) {
		rows, columns := n.rows, n.columns
		rows.size, columns.size = b.rows, b.columns
		move(unsafe.Add(w.at(&dst), b.offsets[0]), unsafe.Add(w.at(&src), b.offsets[1]), rows, columns)
	})}, dst, src)
}

// transpose is copy for loops of 4-byte elements whose rows are contiguous in src, and whose columns are in dst.
func (p *planner) transpose(dst, src view, list []axis) {
	const band = 64 // Rows of src that are read side by side.
	width := list[len(list)-1].size
	n, kernel := p.newNest(list, roundUp(ceilDiv(width, ceilDiv(width, band)), 16)), p.set.Transpose
	p.emit(&step{kernel: kernel.Name, bytes: int64(8 * dst.shape.Len()), chunks: n.chunks, run: n.each(func(w *worker, b block) {
		w.transpose = kernels.Transpose{
			Y: unsafe.Add(w.at(&dst), b.offsets[0]), X: unsafe.Add(w.at(&src), b.offsets[1]),
			YStride: n.rows.strides[0], XStride: n.columns.strides[1], Rows: b.columns, Columns: b.rows,
		}
		kernel.Run(&w.transpose)
	})}, dst, src)
}

func copyRows(dst, src unsafe.Pointer, rows, columns axis) {
	size := columns.size * columns.strides[0]
	for r := range rows.size {
		copy(unsafe.Slice((*byte)(unsafe.Add(dst, r*rows.strides[0])), size), unsafe.Slice((*byte)(unsafe.Add(src, r*rows.strides[1])), size))
	}
}

var elementCopiers = map[int]func(dst, src unsafe.Pointer, rows, columns axis){
	1: copyElements[uint8], 2: copyElements[uint16], 4: copyElements[uint32], 8: copyElements[uint64],
}

func copyElements[T any](dst, src unsafe.Pointer, outer, inner axis) {
	if inner.size < 8 && outer.size > inner.size {
		outer, inner = inner, outer
	}
	count, to, from := inner.size, inner.strides[0], inner.strides[1]
	for i := range outer.size {
		d, s := unsafe.Add(dst, i*outer.strides[0]), unsafe.Add(src, i*outer.strides[1])
		for j := range count {
			*(*T)(unsafe.Add(d, j*to)) = *(*T)(unsafe.Add(s, j*from))
		}
	}
}

// clear adds a step that zeroes a view that has no gaps.
func (p *planner) clear(v view) { p.fill(v, 0) }

// fill is clear with any byte.
func (p *planner) fill(v view, blank byte) {
	chunks := p.pieces(v.shape.Len() / 8)
	p.emit(&step{kernel: "clear", bytes: int64(v.shape.Len() * v.dtype.Size()), chunks: chunks, run: func(w *worker, chunk int) {
		memory := w.memory(&v)
		start, size := share(len(memory), chunks, chunk)
		if memory = memory[start:][:size]; blank == 0 || size == 0 {
			clear(memory)
			return
		}
		memory[0] = blank
		for done := 1; done < size; done *= 2 {
			copy(memory[done:], memory[:done])
		}
	}}, v)
}
