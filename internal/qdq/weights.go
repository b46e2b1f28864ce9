package qdq

import (
	"cmp"
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/foldops"
	"github.com/kiln-engine/kiln/internal/graph"
)

const (
	notQuantised unfit = "the model does not quantise its weights to 8 bits"
	notByFilter  unfit = "its weights' scales are neither one for all nor one for each filter"
	offCentre    unfit = "its weights' levels, less their zero points, do not fit in i8; quantise weights symmetrically"
)

// weight is a constant as i8 levels times f32 scales.
type weight struct {
	levels, scales *graph.Constant
	axis           int // Along which the scales vary, if there are several.
}

// weights lets layers that share their weights go on sharing them.
type weights map[*graph.Constant]weight

// perFilter returns c with a scale for each entry of its first axis.
func (known weights) perFilter(c *graph.Constant) (weight, error) {
	if w, ok := known[c]; ok {
		return w, nil
	}
	w, err := known.split(c)
	if err != nil {
		return w, err
	}
	if w.scales.Shape.Len() > 1 && w.axis != 0 {
		return w, notByFilter
	}
	if !w.scales.Shape.Equal(c.Shape[:1]) { // Without a bias, this only repeats the scale.
		if w.scales, err = graph.Derive(foldops.AddBias{Channels: c.Shape[0]}, 0, w.scales); err != nil {
			return w, err
		}
	}
	w.axis = 0
	known[c] = w
	return w, nil
}

// split follows c's recipe back to a Dequantize, and replays each later step on the levels or on the scales.
func (known weights) split(c *graph.Constant) (w weight, err error) {
	replay := func(on *graph.Constant) *graph.Constant {
		if err == nil {
			on, err = graph.Derive(c.Op, c.Output, slices.Concat([]*graph.Constant{on}, c.Args[1:])...)
		}
		return on
	}
	switch o := c.Op.(type) {
	case op.Dequantize:
		return dequantized(c, o)
	case foldops.NormWeight, foldops.ScaleChannels:
		w, err = known.perFilter(c.Args[0])
		w.scales = replay(w.scales)
	case op.Transpose:
		w, err = known.split(c.Args[0])
		if w.levels = replay(w.levels); len(o.Perm) == 0 {
			w.axis = len(c.Shape) - 1 - w.axis
		} else {
			w.axis = slices.IndexFunc(o.Perm, func(axis int) bool { return (axis+len(c.Shape))%len(c.Shape) == w.axis })
		}
	case op.Reshape, op.Flatten, op.Squeeze, op.Unsqueeze:
		w, err = known.split(c.Args[0])
		if err == nil && w.scales.Shape.Len() > 1 && (w.axis != 0 || len(c.Shape) == 0 || c.Shape[0] != c.Args[0].Shape[0]) {
			err = notByFilter
		}
		w.levels = replay(w.levels)
	case op.Slice: // Some of the filters, as when one layer for q, k and v is split.
		if len(c.Args) > 1 || len(o.Axes) > 0 || len(o.Start) != 1 {
			return w, notByFilter
		}
		w, err = known.perFilter(c.Args[0])
		w.levels, w.scales = replay(w.levels), replay(w.scales)
	default:
		err = notQuantised
	}
	return w, err
}

func dequantized(c *graph.Constant, o op.Dequantize) (weight, error) {
	w := weight{levels: c.Args[0], scales: c.Args[1]}
	switch {
	case w.levels.Type != tensor.I8 && w.levels.Type != tensor.U8 || w.scales.Type != tensor.F32:
		return w, notQuantised
	case o.Block > 0:
		return w, notByFilter
	}
	if w.axis = *cmp.Or(o.Axis, new(1)); w.axis < 0 {
		w.axis += len(c.Shape)
	}
	args := slices.Clone(c.Args)
	centred := w.levels.Type == tensor.I8
	if len(args) > 2 && args[2] != nil {
		zeros, err := args[2].Peek()
		if err != nil {
			return w, err
		}
		centred = centred && !slices.ContainsFunc(zeros.Bytes(), func(b byte) bool { return b != 0 })
	}
	if centred {
		return w, nil
	}
	// With scales of 1, Dequantize only takes the zero points away.
	args[1] = graph.Literal(tensor.From(slices.Repeat([]float32{1}, w.scales.Shape.Len()), w.scales.Shape...))
	steps, err := graph.Derive(o, 0, args...)
	if err != nil {
		return w, err
	}
	t, err := steps.Peek()
	if err != nil {
		return w, err
	}
	if slices.ContainsFunc(tensor.Data[float32](t), func(x float32) bool { return x < -128 || x > 127 }) {
		return w, offCentre
	}
	w.levels, err = graph.Derive(op.Cast{To: tensor.I8}, 0, steps)
	return w, err
}
