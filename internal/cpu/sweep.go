package cpu

import (
	"cmp"
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/kernels"
)

// sweep folds windows along one axis. Pooling or resizing an axis at a time costs the sum of the window's
// sizes rather than their product, and its tables stay small.
type sweep struct {
	axis, out, taps int
	table           []int32   // For each output and tap, an input, or a negative number for none.
	weights         []float32 // As the kernel takes them: none, one for each output, or one for each entry of table.
}

// sweepColumns bounds the values that a kernel call takes from each input, so that a window stays in the cache.
const sweepColumns = 512

// sweeps adds the steps that make dst from src. outside is the value that leaves the kernel's result as it is.
func (p *planner) sweeps(dst, src view, list []sweep, kernel kernels.Kernel[kernels.Window], outside float32) {
	// What shrinks most goes first, to leave less for the rest. Among equals, inner axes read memory in order.
	slices.SortFunc(list, func(a, b sweep) int {
		return cmp.Or(a.out*src.shape[b.axis]-b.out*src.shape[a.axis], b.axis-a.axis)
	})
	none := slices.Repeat([]float32{outside}, sweepColumns)
	for i, s := range list {
		next := dst
		if i < len(list)-1 {
			shape := slices.Clone(src.shape)
			shape[s.axis] = s.out
			next = p.allocate(tensor.F32, shape, dst.order(), true)
		}
		p.sweep(next, src, s, kernel, none)
		src = next
	}
}

func (p *planner) sweep(dst, src view, s sweep, kernel kernels.Kernel[kernels.Window], outside []float32) {
	outer, columns := loops(dst.slice(s.axis, 0, 1, 1), src.slice(s.axis, 0, 1, 1)), 1
	if last := outer[len(outer)-1]; last.strides[0] == 4 && last.strides[1] == 4 {
		outer, columns = outer[:len(outer)-1], last.size
	}
	blocks := ceilDiv(columns, sweepColumns)
	units := dst.shape.Len() / columns * blocks // Each is one output of one block of columns.
	chunks := min(units, p.pieces(dst.shape.Len()*s.taps))
	p.emit(&step{
		kernel: kernel.Name, bytes: int64(4 * (src.shape.Len() + dst.shape.Len())), chunks: chunks,
		run: func(w *worker, chunk int) {
			for unit, left := share(units, chunks, chunk); left > 0; {
				o, line := unit%s.out, unit/s.out
				column, count := line%blocks*sweepColumns, min(left, s.out-o)
				to, from := 4*column+o*dst.strides[s.axis], 4*column
				line /= blocks
				for i := len(outer) - 1; i >= 0; i-- {
					a := &outer[i]
					to, from, line = to+line%a.size*a.strides[0], from+line%a.size*a.strides[1], line/a.size
				}
				w.window = kernels.Window{
					X: unsafe.Add(w.at(&src), from), XStride: src.strides[s.axis], Table: &s.table[o*s.taps], Outside: first(outside),
					Y: unsafe.Add(w.at(&dst), to), YStride: dst.strides[s.axis], Pixels: count, Taps: s.taps, Channels: min(sweepColumns, columns-column),
					Weights: first(s.weights[len(s.weights)/s.out*o:]), Min: identity.min, Max: identity.max,
				}
				kernel.Run(&w.window)
				unit, left = unit+count, left-count
			}
		},
	}, dst, src)
}

// pickElements adds a step that fills dst with elements of src. offsets has, for each axis, the bytes that each of
// dst's positions adds to the address in src; or nil, if the positions are the same in both.
func (p *planner) pickElements(name string, dst, src view, offsets [][]int) {
	offsets, order, run := slices.Clone(offsets), dst.order(), dst.dtype.Size()
	for ; len(order) > 1; order = order[:len(order)-1] {
		axis := order[len(order)-1]
		if offsets[axis] != nil || dst.strides[axis] != run || src.strides[axis] != run {
			break
		}
		run *= dst.shape[axis]
	}
	lines := 1
	for _, axis := range order {
		for i := len(offsets[axis]); i < dst.shape[axis]; i++ {
			offsets[axis] = append(offsets[axis], i*src.strides[axis])
		}
		lines *= dst.shape[axis]
	}
	inner, outer := order[len(order)-1], order[:len(order)-1]
	lines /= dst.shape[inner]
	chunks := min(lines, p.pieces(dst.shape.Len()))
	p.emit(&step{kernel: name, bytes: int64(dst.dtype.Size() * (src.shape.Len() + dst.shape.Len())), chunks: chunks, run: func(w *worker, chunk int) {
		start, count := share(lines, chunks, chunk)
		for line := start; line < start+count; line++ {
			to, from, rest := 0, 0, line
			for i := len(outer) - 1; i >= 0; i-- {
				axis := outer[i]
				at := rest % dst.shape[axis]
				to, from, rest = to+at*dst.strides[axis], from+offsets[axis][at], rest/dst.shape[axis]
			}
			pickRuns(unsafe.Add(w.at(&dst), to), unsafe.Add(w.at(&src), from), dst.strides[inner], offsets[inner], run)
		}
	}}, dst, src)
}

// pickRuns copies runs of size bytes from the given offsets to places that are stride apart.
func pickRuns(dst, src unsafe.Pointer, stride int, offsets []int, size int) {
	if size == 4 {
		for i, offset := range offsets {
			*(*uint32)(unsafe.Add(dst, i*stride)) = *(*uint32)(unsafe.Add(src, offset))
		}
		return
	}
	for i, offset := range offsets {
		copy(unsafe.Slice((*byte)(unsafe.Add(dst, i*stride)), size), unsafe.Slice((*byte)(unsafe.Add(src, offset)), size))
	}
}
