package cpu

import (
	"math"
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

func init() {
	lowers(func(p *planner, n *graph.Node, o op.ArgMax) bool { return p.argExtreme(n, o, "argmax", 0) })
	lowers(func(p *planner, n *graph.Node, o op.ArgMin) bool {
		return p.argExtreme(n, op.ArgMax(o), "argmin", math.MaxUint32)
	})
	lowers(lowerTopK)
}

// rankOf returns an integer that orders floats as they compare, or in reverse if flip has every bit set.
// Every NaN gets the rank nan.
func rankOf(x float32, flip, nan uint32) uint32 {
	bits := math.Float32bits(x + 0) // -0 becomes 0.
	if bits&^(1<<31) > 0x7f800000 {
		return nan
	}
	return bits ^ (uint32(int32(bits)>>31) | 1<<31) ^ flip
}

func (p *planner) argExtreme(n *graph.Node, o op.ArgMax, name string, flip uint32) bool {
	x := p.view(n.In[0])
	axis, shape := axisIndex(o.Axis, len(x.shape)), slices.Clone(x.shape)
	shape[axis] = 1
	// An element's key is its rank and then its position, counted so that the wanted one of equals is largest.
	count := uint32(math.MaxUint32)
	if o.Last {
		count = 0
	}
	run := func(_ *worker, x, y, _ line) {
		var best uint64
		for i := range x.size {
			best = max(best, uint64(rankOf(*lineElement[float32](x, i), flip, math.MaxUint32))<<32|uint64(uint32(i)^count))
		}
		*lineElement[int64](y, 0) = int64(uint32(best) ^ count)
	}
	switch x.dtype {
	case tensor.F32:
	case tensor.I32:
		run = integerArgExtreme[int32](flip != 0, o.Last)
	case tensor.I64:
		run = integerArgExtreme[int64](flip != 0, o.Last)
	default:
		return false
	}
	y := p.temp(tensor.I64, shape, x.order())
	p.eachLine(name, axis, []view{x, y}, run)
	y, _ = y.reshape(p.shape(n.Out[0])) // Only an axis of size 1 goes.
	p.define(n.Out[0], y)
	return true
}

func integerArgExtreme[T int32 | int64](smallest, last bool) func(w *worker, x, y, _ line) {
	return func(_ *worker, x, y, _ line) {
		best := 0
		for i := range x.size {
			if a, b := *lineElement[T](x, i), *lineElement[T](x, best); a == b && last || a != b && a < b == smallest {
				best = i
			}
		}
		*lineElement[int64](y, 0) = int64(best)
	}
}

func lowerTopK(p *planner, n *graph.Node, o op.TopK) bool {
	x := p.view(n.In[0])
	if x.dtype != tensor.F32 {
		return false
	}
	axis, flip := axisIndex(o.Axis, len(x.shape)), uint32(0)
	if o.Smallest {
		flip = math.MaxUint32
	}
	order, k := innermost(x.order(), axis), p.shape(n.Out[0])[axis]
	scratch := p.scratch(8 * k)
	p.eachLine("topk", axis, []view{x, p.newView(n.Out[0], order), p.newView(n.Out[1], order)}, func(w *worker, x, values, indices line) {
		keys := unsafe.Slice((*uint64)(w.own(&scratch)), k)
		selectKeys(keys, x, flip)
		for rank := range keys {
			i := int(^uint32(keys[k-1-rank]))
			*lineElement[float32](values, rank), *lineElement[int64](indices, rank) = *lineElement[float32](x, i), int64(i)
		}
	}, scratch)
	return true
}

// selectKeys fills keys with the largest of a line, in ascending order. A key is an element's rank, and then its
// position with every bit flipped. Meanwhile they form a heap, whose root most elements fail to beat.
func selectKeys(keys []uint64, x line, flip uint32) {
	key := func(i int) uint64 {
		return uint64(rankOf(*lineElement[float32](x, i), flip, ^flip))<<32 | uint64(^uint32(i))
	}
	for i := range keys {
		keys[i] = key(i)
	}
	for i := len(keys)/2 - 1; i >= 0; i-- {
		sinkKey(keys, i, keys[i])
	}
	for i := len(keys); i < x.size; i++ {
		if k := key(i); k > keys[0] {
			sinkKey(keys, 0, k)
		}
	}
	slices.Sort(keys)
}

// sinkKey puts key into a heap, at or below a position whose key it replaces.
func sinkKey(heap []uint64, at int, key uint64) {
	for child := 2*at + 1; child < len(heap); at, child = child, 2*child+1 {
		if child+1 < len(heap) && heap[child+1] < heap[child] {
			child++
		}
		if key <= heap[child] {
			break
		}
		heap[at] = heap[child]
	}
	heap[at] = key
}
