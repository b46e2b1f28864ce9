package cpu

import (
	"slices"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/kernels"
)

// hasSignature fails unless some layer's signature holds a word.
func (n net) hasSignature(word string) {
	n.t.Helper()
	var list []string
	for _, l := range must(Lower(n.Graph, kernels.Portable)).layers {
		list = append(list, l.problem.String())
	}
	if !slices.ContainsFunc(list, func(s string) bool { return strings.Contains(s, word) }) {
		n.t.Fatalf("no signature has %q: %q", word, list)
	}
}

func TestTails(t *testing.T) {
	for seed := range 60 {
		n := newNet(t, seed, graph.Range{Name: "batch", Min: 1, Opt: 1, Max: 2}, graph.Range{Name: "width", Min: 14, Opt: 16, Max: 31})
		kernel, filters := n.pick(1, 1, 3), n.pick(5, 16, 50, 80)
		channels := map[int]int{1: n.pick(3, 16, 40), 3: n.pick(3, 5)}[kernel]
		y := n.input("batch", channels, n.pick(14, 19), "width")
		if n.IntN(3) == 0 {
			y = n.add(op.ReLU, n.add(op.BatchNorm{}, y))
		}
		y = n.add(op.Conv{Filters: filters, Kernel: op.Ints{kernel}, Stride: op.Ints{n.pick(1, 1, 2)}, Pad: op.Ints{kernel / 2}}, y)
		y = n.add(oneOf(n, op.ReLU6, op.SiLU, op.Neg), y)
		stride := op.Ints{n.pick(1, 2, 4), n.pick(1, 2)}
		if seed%3 == 0 {
			n.output(n.add(op.MaxPool{Kernel: op.Ints{n.pick(2, 3, 4), n.pick(2, 3)}, Stride: stride, Pad: op.Ints{n.IntN(2)}, Ceil: n.IntN(2) == 0}, y))
			n.hasSignature("+maxpool")
		} else {
			pad := op.Ints{n.IntN(4), n.IntN(4), n.IntN(4), n.IntN(4)}
			y = n.add(op.Conv{Filters: filters, Groups: filters, Kernel: op.Ints{n.pick(1, 3, 7), n.pick(3, 5, 7)}, Stride: stride, Pad: pad}, y)
			n.output(n.add(oneOf(n, op.ReLU, op.HardSwish), y))
			n.hasSignature("+depthwise")
		}
		n.check(graph.Sizes{"batch": n.pick(1, 2), "width": n.pick(14, 17, 31)})
	}
}

func TestDepthwiseInBands(t *testing.T) {
	for seed := range 30 {
		n := newNet(t, seed)
		channels, kernel := n.pick(2, 16, 70, 256), n.pick(3, 5, 7)
		x := n.input(n.pick(1, 2), channels, n.pick(1, 6, 15), n.pick(1, 4, 9))
		n.finish(n.add(op.Conv{Filters: channels, Groups: channels, Kernel: op.Ints{kernel}, Stride: op.Ints{n.pick(1, 2)}, PadMode: "same"}, x))
		n.check(nil)
	}
}

func TestNormWhileStaging(t *testing.T) {
	for seed := range 12 {
		n := newNet(t, seed)
		y := n.add(op.BatchNorm{}, n.input(n.pick(1, 2), n.pick(3, 40, 900), 5, n.pick(1, 13)))
		if seed%4 > 0 {
			y = n.add(op.ReLU6, y)
		}
		n.finish(n.add(op.Conv{Filters: n.pick(20, 70), Kernel: op.Ints{1}}, y))
		n.hasSignature("+norm")
		n.check(nil)
	}
}

func TestPaddingIsNotNormalised(t *testing.T) {
	n := newNet(t, 0)
	n.output(n.add(op.Conv{Filters: 64, Kernel: op.Ints{1}, Pad: op.Ints{1}}, n.add(op.ReLU, n.add(op.BatchNorm{}, n.input(1, 40, 4, 4)))))
	n.check(nil)
}
