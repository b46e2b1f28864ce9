package cpu

import (
	"slices"
	"unsafe"
)

// innermost returns an order of axes with one of them moved to the end.
func innermost(order []int, axis int) []int {
	return append(slices.DeleteFunc(order, func(a int) bool { return a == axis }), axis)
}

// axisIndex resolves an attribute that counts from the end if negative, and means the last axis if unset.
func axisIndex(axis *int, rank int) int { return (setOr(axis, -1) + rank) % rank }

func setOr[T any](attr *T, fallback T) T {
	if attr == nil {
		return fallback
	}
	return *attr
}

// lineNest walks views that differ in size only along one axis, and never cuts that: it is the nest's columns.
// Effort is the work for an element, in units of a plain vector operation's.
func (p *planner) lineNest(along, effort int, views ...view) *nest {
	columns, tops := axis{size: views[0].shape[along]}, make([]view, len(views))
	for i, v := range views {
		columns.strides[i], tops[i] = v.strides[along], v.slice(along, 0, 1, 1)
	}
	list, lines := loops(tops...), tops[0].shape.Len()
	n := &nest{outer: list[:len(list)-1], rows: list[len(list)-1], columns: columns, blockColumns: columns.size}
	want := p.pieces(effort * lines * columns.size)
	n.blockRows = min(n.rows.size, ceilDiv(lines, want))
	n.blocks = lines / n.rows.size * ceilDiv(n.rows.size, n.blockRows)
	n.chunks = min(want, n.blocks)
	return n
}

// line is the elements of a view along one axis.
type line struct {
	start        unsafe.Pointer
	size, stride int
}

func lineElement[T any](l line, i int) *T { return (*T)(unsafe.Add(l.start, i*l.stride)) }

// eachLine adds a step that calls do with each line of at most three views.
func (p *planner) eachLine(name string, along int, views []view, do func(w *worker, a, b, c line), uses ...view) {
	n, traffic := p.lineNest(along, 4, views...), 0
	for _, v := range views {
		traffic += v.shape.Len() * v.dtype.Size()
	}
	p.emit(&step{kernel: name, bytes: int64(traffic), chunks: n.chunks, run: n.each(func(w *worker, b block) {
		var lines [3]line
		for i := range views {
			lines[i] = line{unsafe.Add(w.at(&views[i]), b.offsets[i]), views[i].shape[along], n.columns.strides[i]}
		}
		for row := range b.rows {
			for i := 0; row > 0 && i < len(views); i++ {
				lines[i].start = unsafe.Add(lines[i].start, n.rows.strides[i])
			}
			do(w, lines[0], lines[1], lines[2])
		}
	})}, append(uses, views...)...)
}
