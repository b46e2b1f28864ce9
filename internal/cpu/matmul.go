package cpu

import (
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/kernels"
)

func init() { lowers(lowerMatMul) }

func lowerMatMul(p *planner, n *graph.Node, _ op.MatMul) bool {
	if p.value(n.In[0]).info.Type != tensor.F32 {
		return false
	}
	a, b := p.view(n.In[0]), p.view(n.In[1])
	if len(a.shape) == 1 {
		a = a.withUnitAxis(0)
	}
	if len(b.shape) == 1 {
		b = b.withUnitAxis(1)
	}
	batch := p.shape(n.Out[0])[:max(len(a.shape), len(b.shape))-2]
	stretch := func(v view) view { return v.broadcast(slices.Concat(batch, v.shape[len(v.shape)-2:])) }
	y, _ := p.product(stretch(a), stretch(b)).reshape(p.shape(n.Out[0])) // It only drops axes of one element.
	p.define(n.Out[0], y)
	return true
}

// withUnitAxis inserts an axis of one element.
func (v view) withUnitAxis(axis int) view {
	v.shape, v.strides = slices.Insert(slices.Clone(v.shape), axis, 1), slices.Insert(slices.Clone(v.strides), axis, 0)
	return v
}

// unrepeated undoes broadcasting: each axis along which v repeats gets one element.
func (v view) unrepeated() view {
	for axis, stride := range v.strides {
		if stride == 0 {
			v = v.slice(axis, 0, 1, 1)
		}
	}
	return v
}

// withContiguousRows returns v, or a copy of it, with its last axis contiguous.
func (p *planner) withContiguousRows(v view) view {
	last := len(v.shape) - 1
	if v.shape[last] == 1 || v.strides[last] == v.dtype.Size() {
		return v
	}
	shape := slices.Clone(v.unrepeated().shape)
	shape[last] = v.shape[last]
	dst := p.allocate(v.dtype, shape, rowMajor(len(shape)), true)
	p.copy(dst, v.unrepeated().broadcast(shape))
	return dst.broadcast(v.shape)
}

// productDepth is the most rows of the second factor that a worker packs at once.
const productDepth = 384

// productStep multiplies two batches of matrices that both change from run to run. Each worker packs the
// panel of b that it is about to use, which is then still in its cache.
type productStep struct {
	tile
	packer
	a, b, y, scratch       view
	batch                  tensor.Shape
	rows, depth, columns   int
	panels                 []panel
	slices                 []depthSlice
	rowBlocks, panelBlocks int
	blocks, chunks         int
}

// product plans a·b on f32 views whose axes before the last two are equal.
func (p *planner) product(a, b view) view {
	rank := len(a.shape)
	shape := append(slices.Clone(a.shape[:rank-1]), b.shape[rank-1])
	y := p.allocate(tensor.F32, shape, rowMajor(rank), true)
	s := &productStep{a: p.withContiguousRows(a), b: b, y: y, packer: newPacker(p.set)}
	s.mergeBatch()
	rank = len(s.a.shape)
	s.batch, s.rows, s.depth, s.columns = s.a.shape[:rank-2], s.a.shape[rank-2], s.a.shape[rank-1], s.b.shape[rank-1]
	s.tile = tilesFor(p.set, s.columns)[0]
	s.panels, s.slices = s.tile.panels(s.columns), sliceDepth(1, s.depth, productDepth)
	depth := s.slices[0].channels
	s.scratch = p.scratch(4 * depth * s.width())

	// Every block of rows packs b anew, so the threads divide the panels first.
	flop := 2 * int64(shape.Len()) * int64(s.depth)
	want := p.chunks(flop, chunkFLOP)
	s.rowBlocks = ceilDiv(4*s.rows*depth, 2*blockBytes)
	s.panelBlocks = min(len(s.panels), ceilDiv(want, s.batch.Len()*s.rowBlocks))
	s.rowBlocks = max(s.rowBlocks, min(s.rows/(4*s.height()), ceilDiv(want, s.batch.Len()*s.panelBlocks)))
	s.blocks = s.batch.Len() * s.rowBlocks * s.panelBlocks
	s.chunks = min(want, s.blocks)
	traffic := a.unrepeated().shape.Len() + b.unrepeated().shape.Len() + shape.Len()
	p.emit(&step{kernel: s.String() + "/matmul", flop: flop, bytes: 4 * int64(traffic), chunks: s.chunks, run: s.run}, s.a, b, y, s.scratch)
	return y
}

// mergeBatch turns the batch axes along which b repeats into more rows, which share its packing.
func (s *productStep) mergeBatch() {
	for axis := len(s.a.shape) - 3; axis >= 0 && s.b.unrepeated().shape[axis] == 1; axis-- {
		merge := func(v view) (view, bool) {
			return v.reshape(slices.Concat(v.shape[:axis], tensor.Shape{v.shape[axis] * v.shape[axis+1], v.shape[axis+2]}))
		}
		a, evenA := merge(s.a)
		y, evenY := merge(s.y)
		if !evenA || !evenY {
			return
		}
		s.a, s.y = a, y
		s.b.shape, s.b.strides = slices.Delete(slices.Clone(s.b.shape), axis, axis+1), slices.Delete(slices.Clone(s.b.strides), axis, axis+1)
	}
}

// locate returns the address of matrix i of v's batch, and the distances between its rows and its columns.
func (s *productStep) locate(w *worker, v *view, i int) (at unsafe.Pointer, rows, columns int) {
	offset := 0
	for axis := len(s.batch) - 1; axis >= 0; axis-- {
		offset += i % s.batch[axis] * v.strides[axis]
		i /= s.batch[axis]
	}
	return unsafe.Add(w.at(v), offset), v.strides[len(s.batch)], v.strides[len(s.batch)+1]
}

func (s *productStep) run(w *worker, chunk int) {
	start, count := share(s.blocks, s.chunks, chunk)
	packed := w.own(&s.scratch)
	for block := start; block < start+count; block++ {
		i := block / s.panelBlocks / s.rowBlocks
		row, rows := share(s.rows, s.rowBlocks, block/s.panelBlocks%s.rowBlocks)
		firstPanel, panels := share(len(s.panels), s.panelBlocks, block%s.panelBlocks)
		a, aStride, _ := s.locate(w, &s.a, i)
		b, bRows, bColumns := s.locate(w, &s.b, i)
		y, yStride, _ := s.locate(w, &s.y, i)
		for j, part := range s.slices {
			for _, pn := range s.panels[firstPanel:][:panels] {
				s.pack(w, packed, pn, part.channels, unsafe.Add(b, part.channel*bRows), bRows, bColumns)
				g := w.plainGemm(packed, part.channels, pn.count)
				g.A, g.AStride = unsafe.Add(a, row*aStride+4*part.channel), aStride
				g.C, g.CStride = unsafe.Add(y, row*yStride+4*pn.start), yStride
				if j > 0 {
					g.Add, g.AddStride = g.C, g.CStride
				}
				multiply(s.set, g, rows, 0)
			}
		}
	}
}

// plainGemm returns the worker's parameters, set for a product by a packed panel without bias or activation.
func (w *worker) plainGemm(b unsafe.Pointer, depth, columns int) *kernels.Gemm {
	w.gemm = kernels.Gemm{Taps: 1, K: depth, B: b, Bias: noBias, N: columns, Min: identity.min, Max: identity.max, Prefetch: uintptr(b)}
	return &w.gemm
}

// packer lays out a panel of a matrix as the GEMM kernels read it.
type packer struct {
	copier    kernels.Kernel[kernels.Map]
	transpose kernels.Kernel[kernels.Transpose]
}

func newPacker(set *kernels.Set) packer {
	copier, _ := set.Map("copy", "v")
	return packer{copier, set.Transpose}
}

// pack writes a panel's columns of the matrix at src to dst. The strides are src's.
func (p *packer) pack(w *worker, dst unsafe.Pointer, pn panel, rows int, src unsafe.Pointer, rowStride, columnStride int) {
	src = unsafe.Add(src, pn.start*columnStride)
	out := unsafe.Slice((*float32)(dst), rows*pn.width)
	if pn.count < pn.width {
		clear(out) // What the arena held might be denormal, and slow.
	}
	switch {
	case columnStride == 4 || pn.count == 1:
		w.mapping = kernels.Map{Y: dst, YStride: 4 * pn.width, A: src, AStride: rowStride, Rows: rows, Columns: pn.count, Min: identity.min, Max: identity.max}
		p.copier.Run(&w.mapping)
	case rowStride == 4:
		w.transpose = kernels.Transpose{Y: dst, YStride: 4 * pn.width, X: src, XStride: columnStride, Rows: pn.count, Columns: rows}
		p.transpose.Run(&w.transpose)
	default:
		for row := range rows {
			for column := range pn.count {
				out[row*pn.width+column] = *(*float32)(unsafe.Add(src, row*rowStride+column*columnStride))
			}
		}
	}
}
