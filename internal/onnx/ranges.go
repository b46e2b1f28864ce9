package onnx

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/suggest"
)

// ONNX names the sizes that vary, but does not bound them. These are the ranges that are assumed, in the order
// in which they are tried: a table of positions may end before 512, and a network may need a larger picture.
var (
	batchRanges = []nn.Range{{Min: 1, Opt: 1, Max: 32}}
	imageRanges = []nn.Range{
		{Min: 32, Opt: 224, Max: 1024}, {Min: 32, Opt: 224, Max: 1024, MultipleOf: 32}, {Min: 64, Opt: 224, Max: 1024},
		{Min: 64, Opt: 256, Max: 1024, MultipleOf: 64}, {Min: 128, Opt: 224, Max: 1024}, {Min: 224, Opt: 224, Max: 224},
	}
	lengthRanges = []nn.Range{
		{Min: 1, Opt: 128, Max: 512}, {Min: 1, Opt: 128, Max: 256}, {Min: 1, Opt: 64, Max: 128}, {Min: 1, Opt: 32, Max: 64},
		{Min: 1, Opt: 16, Max: 32}, {Min: 32, Opt: 128, Max: 512},
	}
)

func rangesFor(name string, axis, rank int) []nn.Range {
	switch name = strings.ToLower(name); {
	case strings.Contains(name, "batch"):
		return batchRanges
	case strings.Contains(name, "seq") || strings.Contains(name, "len") || strings.Contains(name, "time"):
		return lengthRanges
	case axis == 0:
		return batchRanges
	case rank >= 4:
		return imageRanges
	}
	return lengthRanges
}

// declare names every size of the inputs that varies, and gives it a range. It returns the ranges that it
// had to assume, and whether a later choice would assume others.
func (im *importer) declare(inputs []Port, choice int) (guessed []Dim, more bool) {
	taken := names{}
	for _, in := range inputs {
		for _, d := range in.Dims {
			taken[d.Name] = 1
		}
	}
	var declared []string
	for _, in := range inputs {
		for axis, d := range in.Dims {
			if d.Fixed() || slices.Contains(declared, d.Name) {
				continue
			}
			candidates := rangesFor(d.Name, axis, len(in.Dims))
			if d == tensor.Unknown {
				d.Name = taken.fresh(fmt.Sprintf("%s_%d", in.Name, axis))
				in.Dims[axis] = d
			}
			r, given := im.opts.Dims[d.Name]
			if !given {
				r, more = candidates[min(choice, len(candidates)-1)], more || choice+1 < len(candidates)
				guessed = append(guessed, Dim{d.Name, r})
			}
			bounds := graph.Range{Name: d.Name, Min: r.Min, Opt: cmp.Or(r.Opt, r.Min), Max: r.Max, MultipleOf: r.MultipleOf}
			if err := bounds.Check(); err != nil {
				refuse("%w", err)
			}
			im.graph.Ranges, declared = append(im.graph.Ranges, bounds), append(declared, d.Name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(im.opts.Dims)) {
		if !slices.Contains(declared, name) {
			hint := cmp.Or(suggest.DidYouMean(name, declared), fmt.Sprintf("; its inputs have %q", declared))
			if len(declared) == 0 {
				hint = "; all of its inputs' sizes are fixed"
			}
			refuse("the model has no dimension named %q%s", name, hint)
		}
	}
	if len(guessed) > 0 {
		im.notify("the file gives no ranges for its dimensions, so Kiln assumes %s", describeDims(guessed))
	}
	return guessed, more
}

func describeDims(dims []Dim) string {
	parts := make([]string, len(dims))
	for i, d := range dims {
		step := ""
		if d.MultipleOf > 1 {
			step = fmt.Sprintf(" in steps of %d", d.MultipleOf)
		}
		parts[i] = fmt.Sprintf("%q from %d to %d%s (tuned for %d)", d.Name, d.Min, d.Max, step, d.Opt)
	}
	return strings.Join(parts, ", ")
}
