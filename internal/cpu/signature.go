package cpu

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/window"
)

// String returns the signature: "conv f32 in=1x64x56x56 out=64 kernel=3x3 pad=1x1x1x1 +add". In place of "+add"
// there may be a tail, such as "+maxpool kernel=3x3 stride=2x2", and before either "+norm", "+rows"
// for a scale for each row, and "+narrow" for an output in the layer's format.
func (p problem) String() string {
	kind := "dense"
	if len(p.window) > 0 {
		kind = "conv"
	}
	s := fmt.Sprintf("%s %s in=%v out=%d%s", kind, p.format, append(tensor.Shape{p.batch, p.channels}, p.window.In()...), p.filters, describeWindow(p.window))
	if p.groups != 1 {
		s += fmt.Sprint(" groups=", p.groups)
	}
	if p.normalised {
		s += " +norm"
	}
	if p.perRow {
		s += " +rows"
	}
	if p.narrow {
		s += " +narrow"
	}
	switch {
	case p.residual:
		s += " +add"
	case p.tail.pool:
		s += " +maxpool" + describeWindow(p.tail.window)
	case p.tail.window != nil:
		s += " +depthwise" + describeWindow(p.tail.window)
	}
	return s
}

func describeWindow(w window.Window) (s string) {
	var stride, dilation, before, after tensor.Shape
	for _, a := range w {
		stride, dilation = append(stride, a.Stride), append(dilation, a.Dilation)
		before, after = append(before, a.Before), append(after, a.After)
	}
	for _, attr := range []struct {
		name   string
		values tensor.Shape
		usual  int
	}{
		{"kernel", w.Kernel(), 0},
		{"stride", stride, 1},
		{"dilation", dilation, 1},
		{"pad", append(before, after...), 0},
	} {
		if slices.ContainsFunc(attr.values, func(v int) bool { return v != attr.usual }) {
			s += fmt.Sprintf(" %s=%v", attr.name, attr.values)
		}
	}
	return s
}

// parseSignature returns a layer that has the signature, and its problem.
func parseSignature(signature string) (fused, problem, error) {
	malformed := fmt.Errorf("%q is not a layer's signature", signature)
	parts := strings.Split(signature, " +")
	attrs := parseAttributes(parts[0])
	x, filters := tensor.Shape(attrs["in"]), append(attrs["out"], 0)[0]
	var core op.Weighted = op.Dense{Units: filters}
	if len(x) > 2 {
		core = convolutionOf(attrs, filters, append(attrs["groups"], 1)[0])
	}
	if _, err := core.Weights([]op.Info{{Type: tensor.F32, Shape: x}}); err != nil || x.Check() != nil {
		return fused{}, problem{}, malformed
	}
	f := fused{core: core}
	if format := lowp.Format(append(strings.Fields(parts[0]), "")[1]); format.Low() {
		l := lowp.NewLayer(core, lowp.GridFor(format, lowp.Range{Max: 1}, 0))
		l.PerRow = format == lowp.Int8 && l.Dense != nil && slices.Contains(parts, "rows")
		if f.core = l; slices.Contains(parts, "narrow") && (format == lowp.Int8 || format == lowp.BF16) {
			f.output = storage(l.Input)
		}
	}
	bare, last := problemOf(f, x, false), parts[len(parts)-1]
	if slices.Contains(parts, "norm") && bare.takesNorm() {
		f.before = &normalised{}
	}
	var tail op.Operator
	switch name, _, _ := strings.Cut(last, " "); name {
	case "depthwise":
		tail = convolutionOf(parseAttributes(last), filters, filters)
	case "maxpool":
		c := convolutionOf(parseAttributes(last), 0, 0)
		if c.Stride == nil {
			c.Stride = op.Ints{1} // A pool's own default is its kernel.
		}
		tail = op.MaxPool{Kernel: c.Kernel, Stride: c.Stride, Pad: c.Pad}
	}
	if tail != nil && bare.takesTail(tail) {
		f.tail = tail
	}
	p := problemOf(f, x, last == "add")
	if p.String() != signature {
		return fused{}, problem{}, malformed
	}
	return f, p, nil
}

// parseAttributes reads the words such as "kernel=3x3". A mistake shows when the signature is written again.
func parseAttributes(text string) map[string][]int {
	attrs := map[string][]int{}
	for word := range strings.FieldsSeq(text) {
		if name, list, ok := strings.Cut(word, "="); ok {
			for number := range strings.SplitSeq(list, "x") {
				n, _ := strconv.Atoi(number)
				attrs[name] = append(attrs[name], n)
			}
		}
	}
	return attrs
}

func convolutionOf(attrs map[string][]int, filters, groups int) op.Conv {
	return op.Conv{Filters: filters, Kernel: attrs["kernel"], Stride: attrs["stride"], Dilation: attrs["dilation"], Pad: attrs["pad"], Groups: groups}
}
