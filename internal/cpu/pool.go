package cpu

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/window"
	"github.com/kiln-engine/kiln/kernels"
)

func init() {
	lowers(func(p *planner, n *graph.Node, o op.MaxPool) bool {
		return o.Indices == "" && p.pool(n, window.Pooling(o.Kernel, o.Stride, o.Pad, o.Dilation, o.PadMode, o.Ceil), nil)
	})
	lowers(func(p *planner, n *graph.Node, o op.AvgPool) bool {
		return p.pool(n, window.Pooling(o.Kernel, o.Stride, o.Pad, o.Dilation, o.PadMode, o.Ceil), func(entry int32) bool {
			return entry >= 0 || entry == window.Padding && !o.ExcludePad
		})
	})
	lowers(func(p *planner, n *graph.Node, _ op.GlobalAvgPool) bool {
		return p.pool(n, window.Spec{Kernel: p.shape(n.In[0])[2:]}, isInput)
	})
	lowers(func(p *planner, n *graph.Node, _ op.GlobalMaxPool) bool {
		return p.pool(n, window.Spec{Kernel: p.shape(n.In[0])[2:]}, nil)
	})
	lowers(func(p *planner, n *graph.Node, _ op.AdaptiveAvgPool) bool { return p.adaptivePool(n, isInput) })
	lowers(func(p *planner, n *graph.Node, _ op.AdaptiveMaxPool) bool { return p.adaptivePool(n, nil) })
}

func isInput(entry int32) bool { return entry >= 0 }

// adaptivePool plans a pool whose windows follow from the sizes of its input and output. counts is as for pool.
func (p *planner) adaptivePool(n *graph.Node, counts func(entry int32) bool) bool {
	from, to := p.shape(n.In[0]), p.shape(n.Out[0])
	switch {
	case from.Equal(to):
		p.define(n.Out[0], p.view(n.In[0]))
		return true
	case to[2:].Len() == 1:
		return p.pool(n, window.Spec{Kernel: from[2:]}, counts)
	case n.In[0].Type != tensor.F32:
		return false
	}
	var list []sweep
	for axis := 2; axis < len(to); axis++ {
		s := sweep{axis: axis, out: to[axis]}
		for o := range s.out {
			start, end := window.Adaptive(from[axis], s.out, o)
			s.taps = max(s.taps, end-start)
		}
		s.table = slices.Repeat([]int32{window.Padding}, s.out*s.taps)
		for o := range s.out {
			start, end := window.Adaptive(from[axis], s.out, o)
			for k := range end - start {
				s.table[o*s.taps+k] = int32(start + k)
			}
		}
		if from[axis] != to[axis] {
			list = append(list, s)
		}
	}
	p.poolByAxes(n, list, counts)
	return true
}

// poolByAxes plans a pool as a sweep along each axis.
func (p *planner) poolByAxes(n *graph.Node, list []sweep, counts func(entry int32) bool) {
	kernel, outside := p.set.MaxPool, identity.min
	if counts != nil {
		kernel, outside = p.set.AvgPool, 0
		for i, s := range list {
			list[i].weights = meanFactors(s.table, s.taps, counts)
		}
	}
	x := p.rows(n.In[0], 1)
	p.sweeps(p.newRows(n.Out[0], 1).view, x.view, list, kernel, outside)
}

// meanFactors returns, for each output, one over the number of its taps that count.
func meanFactors(table []int32, taps int, counts func(entry int32) bool) (factors []float32) {
	for entries := range slices.Chunk(table, taps) {
		count := 0
		for _, entry := range entries {
			if counts(entry) {
				count++
			}
		}
		factors = append(factors, 1/float32(count))
	}
	return factors
}

// separable reports whether a window is better pooled an axis at a time: when that reads much less, or when
// it is so large that few threads would share the work, and its sums would be long.
func separable(w window.Window) bool {
	pixels, reads := w.In().Len(), 0
	for _, a := range slices.Backward(w) {
		pixels = pixels / a.In * a.Out
		reads += pixels * (a.Kernel + 3) // A store costs a few reads.
	}
	taps := w.Kernel().Len()
	return taps > 256 || reads < pixels*(taps+3)
}

// pool plans an average over the taps that count, or a maximum if counts is nil.
func (p *planner) pool(n *graph.Node, spec window.Spec, counts func(entry int32) bool) bool {
	shape := p.shape(n.In[0])
	geometry, err := spec.Resolve(shape[2:])
	// Bytes are pooled four at a time, and so count as a float.
	bytes := n.In[0].Type == tensor.U8 && counts == nil && shape[1]%4 == 0
	if err != nil || n.In[0].Type != tensor.F32 && !bytes {
		return false
	}
	if !bytes && separable(geometry) {
		var list []sweep
		for i, a := range geometry {
			list = append(list, sweep{axis: 2 + i, out: a.Out, taps: a.Kernel, table: pixelTable(1, window.Window{a})})
		}
		p.poolByAxes(n, list, counts)
		return true
	}
	table, taps := pixelTable(shape[0], geometry), geometry.Kernel().Len()
	x, y := p.rows(n.In[0], 1), p.newRows(n.Out[0], 1)
	kernel, outside, factors := p.set.MaxPool, slices.Repeat([]float32{identity.min}, x.columns), make([]float32, y.rows)
	if counts != nil {
		kernel = p.set.AvgPool
		clear(outside)
		factors = meanFactors(table, taps, counts)
	}
	perWord := 1
	if bytes {
		kernel, perWord = p.set.MaxBytes, 4
		clear(outside)
	}
	words := y.columns / perWord
	// With few pixels, as in a global pool, the channels are split too.
	const run = 64
	want, runs := p.pieces(y.rows*words*taps), ceilDiv(words, run)
	rowBlocks := min(y.rows, want)
	columnBlocks := min(runs, ceilDiv(want, rowBlocks))
	p.emit(&step{
		kernel: kernel.Name, bytes: int64(4 * (x.rows + y.rows) * words), chunks: rowBlocks * columnBlocks,
		run: func(w *worker, chunk int) {
			row, rows := share(y.rows, rowBlocks, chunk/columnBlocks)
			column, columns := share(runs, columnBlocks, chunk%columnBlocks)
			column *= run
			w.window = kernels.Window{
				X: w.cell(&x, 0, column*perWord), XStride: x.stride, Table: &table[row*taps], Outside: first(outside),
				Y: w.cell(&y, row, column*perWord), YStride: y.stride, Pixels: rows, Taps: taps, Channels: min(columns*run, words-column),
				Weights: first(factors[row:]), Min: identity.min, Max: identity.max,
			}
			kernel.Run(&w.window)
		},
	}, x.view, y.view)
	return true
}
