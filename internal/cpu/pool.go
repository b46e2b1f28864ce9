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
		return p.pool(n, window.Pooling(o.Kernel, o.Stride, o.Pad, o.Dilation, o.PadMode, o.Ceil), nil)
	})
	lowers(func(p *planner, n *graph.Node, o op.AvgPool) bool {
		return p.pool(n, window.Pooling(o.Kernel, o.Stride, o.Pad, o.Dilation, o.PadMode, o.Ceil), func(entry int32) bool {
			return entry >= 0 || entry == window.Padding && !o.ExcludePad
		})
	})
	lowers(func(p *planner, n *graph.Node, _ op.GlobalAvgPool) bool {
		return p.pool(n, window.Spec{Kernel: p.shape(n.In[0])[2:]}, func(int32) bool { return true })
	})
}

// pool plans an average over the taps that count, or a maximum if counts is nil.
func (p *planner) pool(n *graph.Node, spec window.Spec, counts func(entry int32) bool) bool {
	shape := p.shape(n.In[0])
	geometry, err := spec.Resolve(shape[2:])
	if err != nil || n.In[0].Type != tensor.F32 {
		return false
	}
	table, taps := pixelTable(shape[0], geometry), geometry.Kernel().Len()
	x, y := p.rows(n.In[0], 1), p.newRows(n.Out[0], 1)
	kernel, outside, factors := p.set.MaxPool, slices.Repeat([]float32{identity.min}, x.columns), make([]float32, y.rows)
	if counts != nil {
		kernel = p.set.AvgPool
		clear(outside)
		for row := range factors {
			count := 0
			for _, entry := range table[row*taps:][:taps] {
				if counts(entry) {
					count++
				}
			}
			factors[row] = 1 / float32(count)
		}
	}
	// With few pixels, as in a global pool, the channels are split too.
	const run = 64
	want, runs := p.pieces(y.rows*y.columns*taps), ceilDiv(y.columns, run)
	rowBlocks := min(y.rows, want)
	columnBlocks := min(runs, ceilDiv(want, rowBlocks))
	p.emit(&step{
		kernel: kernel.Name, bytes: int64(4 * (x.rows + y.rows) * y.columns), chunks: rowBlocks * columnBlocks,
		run: func(w *worker, chunk int) {
			row, rows := share(y.rows, rowBlocks, chunk/columnBlocks)
			column, columns := share(runs, columnBlocks, chunk%columnBlocks)
			column *= run
			w.window = kernels.Window{
				X: w.cell(&x, 0, column), XStride: x.stride, Table: &table[row*taps], Outside: first(outside),
				Y: w.cell(&y, row, column), YStride: y.stride, Pixels: rows, Taps: taps, Channels: min(columns*run, y.columns-column),
				Weights: first(factors[row:]), Min: identity.min, Max: identity.max,
			}
			kernel.Run(&w.window)
		},
	}, x.view, y.view)
	return true
}
