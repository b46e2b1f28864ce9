package cpu

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/window"
)

// problem is all that decides a layer's speed. A dense layer is a convolution without spatial axes.
type problem struct {
	batch                     int
	channels, filters, groups int
	window                    window.Window
	residual                  bool
}

// problemOf describes f on an input of shape x, which its shape rule has accepted.
func problemOf(f fused, x tensor.Shape, residual bool) problem {
	if d, ok := f.core.(op.Dense); ok {
		last := len(x) - 1
		return problem{batch: x[:last].Len(), channels: x[last], filters: d.Units, groups: 1, residual: residual}
	}
	c := f.core.(op.Conv)
	w, _ := window.Spec{Kernel: c.Kernel, Stride: c.Stride, Pad: c.Pad, PadMode: c.PadMode, Dilation: c.Dilation}.Resolve(x[2:])
	return problem{batch: x[0], channels: x[1], filters: c.Filters, groups: max(c.Groups, 1), window: w, residual: residual}
}

func (p problem) channelAxis(rank int) int {
	if len(p.window) == 0 {
		return rank - 1
	}
	return 1
}

func (p problem) taps() int   { return p.window.Kernel().Len() }
func (p problem) pixels() int { return p.batch * p.window.Out().Len() }

// depth returns the number of products in each output.
func (p problem) depth() int { return p.taps() * p.channels / p.groups }

func (p problem) flop() int64 { return 2 * int64(p.pixels()) * int64(p.filters) * int64(p.depth()) }

func (p problem) depthwise() bool {
	return p.groups > 1 && p.groups == p.channels && p.groups == p.filters
}

// pointwise reports whether each output pixel reads the input pixel of the same number, and no other.
func (p problem) pointwise() bool {
	return !slices.ContainsFunc(p.window, func(a window.Axis) bool {
		return a.Kernel != 1 || a.Stride != 1 || a.Before != 0 || a.After != 0
	})
}

// String returns the signature: "conv f32 in=1x64x56x56 out=64 kernel=3x3 pad=1x1x1x1 +add".
func (p problem) String() string {
	kind := "dense"
	if len(p.window) > 0 {
		kind = "conv"
	}
	s := fmt.Sprintf("%s f32 in=%v out=%d", kind, append(tensor.Shape{p.batch, p.channels}, p.window.In()...), p.filters)
	var stride, dilation, before, after tensor.Shape
	for _, a := range p.window {
		stride, dilation = append(stride, a.Stride), append(dilation, a.Dilation)
		before, after = append(before, a.Before), append(after, a.After)
	}
	for _, attr := range []struct {
		name   string
		values tensor.Shape
		usual  int
	}{
		{"kernel", p.window.Kernel(), 0},
		{"stride", stride, 1},
		{"dilation", dilation, 1},
		{"pad", append(before, after...), 0},
		{"groups", tensor.Shape{p.groups}, 1},
	} {
		if slices.ContainsFunc(attr.values, func(v int) bool { return v != attr.usual }) {
			s += fmt.Sprintf(" %s=%v", attr.name, attr.values)
		}
	}
	if p.residual {
		s += " +add"
	}
	return s
}

// parseSignature returns a layer that has the signature, and its problem.
func parseSignature(signature string) (fused, problem, error) {
	malformed := fmt.Errorf("%q is not a layer's signature", signature)
	attrs := map[string][]int{}
	for word := range strings.FieldsSeq(signature) {
		if name, list, ok := strings.Cut(word, "="); ok {
			for number := range strings.SplitSeq(list, "x") {
				n, _ := strconv.Atoi(number) // A mistake shows in the comparison below.
				attrs[name] = append(attrs[name], n)
			}
		}
	}
	x, filters, groups := tensor.Shape(attrs["in"]), append(attrs["out"], 0)[0], append(attrs["groups"], 1)[0]
	var core op.Weighted = op.Dense{Units: filters}
	if len(x) > 2 {
		core = op.Conv{Filters: filters, Kernel: attrs["kernel"], Stride: attrs["stride"], Dilation: attrs["dilation"], Pad: attrs["pad"], Groups: groups}
	}
	if _, err := core.Weights([]op.Info{{Type: tensor.F32, Shape: x}}); err != nil || x.Check() != nil {
		return fused{}, problem{}, malformed
	}
	f := fused{core: core}
	p := problemOf(f, x, strings.HasSuffix(signature, " +add"))
	if p.String() != signature {
		return fused{}, problem{}, malformed
	}
	return f, p, nil
}
