package cpu

import "github.com/kiln-engine/kiln/kernels"

// depthwise runs a convolution that has one filter for each channel.
// It is packed as a row of channels for the bias, then one for each tap.
type depthwise struct{ set *kernels.Set }

func (d depthwise) String() string { return d.set.Depthwise.Name }

func (d depthwise) stride(p problem) int { return roundUp(p.channels, d.set.Lanes) }

func (d depthwise) size(p problem) int { return (1 + p.taps()) * d.stride(p) }

func (d depthwise) pack(dst []float32, p problem, weight, bias []float32) {
	copy(dst, bias)
	taps, stride := p.taps(), d.stride(p)
	for i, w := range weight {
		dst[(1+i%taps)*stride+i/taps] = w
	}
}

func (d depthwise) plan(p *planner, t *task) {
	x, table, taps := t.input(p), pixelTable(t.batch, t.window), t.taps()
	zeros, stride := alignedFloats(t.channels), 4*d.stride(t.problem)
	chunks := min(t.y.rows, p.pieces(t.y.rows*t.channels*taps))
	t.finish(p, chunks, func(w *worker, chunk int) {
		row, rows := share(t.y.rows, chunks, chunk)
		w.window = kernels.Window{
			X: w.at(&x.view), XStride: x.stride, Table: &table[row*taps], Outside: first(zeros),
			Y: w.cell(&t.y, row, 0), YStride: t.y.stride, Pixels: rows, Taps: taps, Channels: t.channels,
			Weights: first(t.layer.packed), WeightStride: stride, Min: t.activation.min, Max: t.activation.max,
		}
		d.set.Depthwise.Run(&w.window)
		t.activation.apply(w, w.window.Y, t.y.stride, rows, t.channels)
	}, x.view)
}
