package cue

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
)

// channelsLast moves the channels of in, which is declared as its layers see it, to the end. The layers then read
// it through a transposition, so the network API and the engine need know nothing of formats.
func (l *loader) channelsLast(in *Input, n *node, subject string) {
	rank := len(in.Dims)
	if rank < 3 {
		l.fail(n.field("format"), subject, `format "channelsLast" needs a batch, channels and at least one more axis, but the shape is %v`, in.Dims)
		return
	}
	if in.Image != nil {
		if in.Image.Layout == "nchw" {
			l.fail(n.field("image").field("layout"), subject, `image.layout is "nchw", but format is "channelsLast"`)
		}
		in.Image.Layout = "nhwc"
	}
	in.Dims = slices.Concat(in.Dims[:1], in.Dims[2:], in.Dims[1:2])
	perm := op.Ints{0, rank - 1}
	for axis := 1; axis < rank-1; axis++ {
		perm = append(perm, axis)
	}
	name := in.Name + "#channelsFirst"
	in.view = &Layer{Name: name, FullName: name, Op: op.Transpose{Perm: perm}, From: []Ref{{Input: in.Name}}, at: n}
}

// ref returns the input as layers read it.
func (in Input) ref() Ref {
	if in.view != nil {
		return Ref{Layer: in.view}
	}
	return Ref{Input: in.Name}
}
