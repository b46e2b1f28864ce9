package cpu

import (
	"slices"

	"github.com/kiln-engine/kiln/internal/window"
)

// mergesTaps reports whether a layer has so few channels that its taps are not worth finding one by one.
func (p problem) mergesTaps() bool {
	return p.taps() > 1 && p.groups == 1 && p.channels <= 8 && p.window[len(p.window)-1].Dilation == 1
}

// mergeTaps copies the input with its last axis padded, so that a whole row of the kernel is one run of memory.
// Its pixels have so many channels, and each byte of the padding is blank. It returns the copy, and the table of those runs.
func (t *task) mergeTaps(p *planner, channels int, blank byte) (matrix, []int32) {
	w := slices.Clone(t.window)
	a := &w[len(w)-1]
	x := p.view(t.x)
	shape := slices.Clone(x.shape)
	shape[len(shape)-1] += a.Before + a.After
	shape[1] = channels
	padded := p.temp(x.dtype, shape, channelsLast(len(shape), 1))
	if a.Before+a.After > 0 || channels > t.channels {
		p.fill(padded, blank)
	}
	p.copy(padded.slice(len(shape)-1, a.Before, a.In, 1).slice(1, 0, t.channels, 1), x)
	*a = window.Axis{In: a.In + a.Before + a.After, Out: a.Out, Kernel: 1, Stride: a.Stride, Dilation: 1}
	return matrix{view: padded, stride: x.dtype.Size() * channels}, pixelTable(t.batch, w)
}

// pixelTable lists, for each output pixel and tap, the input pixel that it reads, or a negative number.
func pixelTable(batch int, w window.Window) []int32 {
	taps, in, out := w.Kernel().Len(), w.In().Len(), w.Out().Len()
	table := make([]int32, batch*out*taps)
	for tap := range taps {
		for pixel, source := range w.Sources(tap) {
			for n := range batch {
				entry := source
				if source >= 0 {
					entry += n * in
				}
				table[(n*out+pixel)*taps+tap] = int32(entry)
			}
		}
	}
	return table
}
