package cpu

import (
	"fmt"
	"math"
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

func init() {
	lowers(lowerGather)
	lowers(lowerGatherElements)
	lowers(func(p *planner, n *graph.Node, o op.Embedding) bool {
		p.gather(n, n.In[1], n.In[0], 0, indexer{n.Name, p.value(n.In[0]).info.Type, 0, o.Count})
		return true
	})
}

// indexer reads a layer's indices, which must lie from least up to size. Negative ones count from the end.
type indexer struct {
	layer       string
	dtype       tensor.DType
	least, size int
}

// read returns the position that the index at an address names, or fails the inference and returns -1.
func (r *indexer) read(w *worker, at unsafe.Pointer) int {
	var index int
	switch r.dtype {
	case tensor.I64:
		index = int(*(*int64)(at))
	case tensor.I32:
		index = int(*(*int32)(at))
	case tensor.I8:
		index = int(*(*int8)(at))
	default:
		index = int(*(*uint8)(at))
	}
	switch {
	case index < r.least || index >= r.size:
		w.fail(fmt.Errorf("layer %q: index %d is outside the range of %d to %d", r.layer, index, r.least, r.size-1))
		return -1
	case index < 0:
		return index + r.size
	}
	return index
}

func lowerGather(p *planner, n *graph.Node, o op.Gather) bool {
	shape := p.shape(n.In[0])
	axis := (o.Axis + len(shape)) % len(shape)
	size, index := shape[axis], o.Index
	if index == nil {
		if known := p.value(n.In[1]).info.Value; known != nil && known.Len() == 1 {
			index = new(int(known.Int(0)))
		}
	}
	if index != nil && *index >= -size && *index < size {
		p.define(n.Out[0], p.view(n.In[0]).slice(axis, (*index+size)%size, 1, 1).refine(p.shape(n.Out[0])))
	} else {
		p.gather(n, n.In[0], n.In[1], axis, indexer{n.Name, p.value(n.In[1]).info.Type, -size, size})
	}
	return true
}

// gather plans copying, for each index, the run of elements that follows an axis of data.
func (p *planner) gather(n *graph.Node, data, indices *graph.Value, axis int, r indexer) {
	shape, element := p.shape(data), p.value(data).info.Type.Size()
	flat := tensor.Shape{shape[:axis].Len(), shape[axis], shape[axis+1:].Len()}
	x := p.arranged(data, func(v view) bool {
		v, ok := v.reshape(flat)
		return ok && (flat[2] == 1 || v.strides[2] == element)
	}, rowMajor(len(shape)), false)
	x, _ = x.reshape(flat)
	list, y := p.packed(indices), p.newPacked(n.Out[0])
	count, run, width := list.shape.Len(), flat[2]*element, list.dtype.Size()
	chunks := min(p.pieces(y.shape.Len()), flat[0]*count)
	p.emit(&step{kernel: "gather", bytes: int64(2 * element * y.shape.Len()), chunks: chunks, run: func(w *worker, chunk int) {
		start, rows := share(flat[0]*count, chunks, chunk)
		from, to, picks := w.at(&x), w.at(&y), w.at(&list)
		outer, i := start/count, start%count
		for row := start; row < start+rows; row++ {
			at := r.read(w, unsafe.Add(picks, i*width))
			if at < 0 {
				return
			}
			moveBytes(unsafe.Add(to, row*run), unsafe.Add(from, outer*x.strides[0]+at*x.strides[1]), run)
			if i++; i == count {
				outer, i = outer+1, 0
			}
		}
	}}, x, list, y)
}

func lowerGatherElements(p *planner, n *graph.Node, o op.GatherElements) bool {
	x, indices := p.view(n.In[0]), p.view(n.In[1])
	axis := (o.Axis + len(x.shape)) % len(x.shape)
	y, stride, element := p.newView(n.Out[0], x.order()), x.strides[axis], x.dtype.Size()
	r := indexer{n.Name, indices.dtype, -x.shape[axis], x.shape[axis]}
	x.shape, x.strides = y.shape, slices.Clone(x.strides)
	x.strides[axis] = 0 // The index says where on this axis.
	walk := p.newNest(loops(y, indices, x), math.MaxInt)
	p.emit(&step{kernel: "gather", bytes: int64(2 * element * y.shape.Len()), chunks: walk.chunks, run: walk.each(func(w *worker, b block) {
		to, picks, from := w.at(&y), w.at(&indices), w.at(&x)
		for row := range b.rows {
			for column := range b.columns {
				offset := func(i int) int { return b.offsets[i] + row*walk.rows.strides[i] + column*walk.columns.strides[i] }
				at := r.read(w, unsafe.Add(picks, offset(1)))
				if at < 0 {
					return
				}
				moveBytes(unsafe.Add(to, offset(0)), unsafe.Add(from, offset(2)+at*stride), element)
			}
		}
	})}, y, indices, x)
	return true
}

func moveBytes(dst, src unsafe.Pointer, size int) {
	if size == 4 {
		*(*[4]byte)(dst) = *(*[4]byte)(src)
	} else {
		copy(unsafe.Slice((*byte)(dst), size), unsafe.Slice((*byte)(src), size))
	}
}
