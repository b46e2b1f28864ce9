package cpu

import (
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/internal/graph"
)

func TestConcatCopiesNothing(t *testing.T) {
	for name, next := range map[string]func(parts []*graph.Value, joined, y *graph.Value) []*graph.Value{
		"each part listed again": func(parts []*graph.Value, _, y *graph.Value) []*graph.Value { return append(parts, y) },
		"one part added":         func(_ []*graph.Value, joined, y *graph.Value) []*graph.Value { return []*graph.Value{joined, y} },
	} {
		t.Run(name, func(t *testing.T) {
			n := newNet(t, 1, graph.Range{Name: "batch", Min: 1, Opt: 2, Max: 3})
			x := n.add(op.Conv{Filters: 9, Kernel: op.Ints{1}}, n.input("batch", 10, 5, 6))
			parts := []*graph.Value{x}
			for range 3 {
				parts = next(parts, x, n.add(op.Conv{Filters: 16, Kernel: op.Ints{3}, Pad: op.Ints{1}}, x))
				x = n.add(op.Concat{Axis: 1}, parts...)
			}
			n.output(x)
			if steps := n.kernels(); len(steps) != 6 { // Four layers, and a change of layout at each end.
				t.Errorf("steps are %v, want 6", steps)
			}
			n.check(graph.Sizes{"batch": 3})
		})
	}
}

func TestConcatOfAnyParts(t *testing.T) {
	for seed := range 150 {
		n := newNet(t, seed)
		values := []*graph.Value{n.input(n.pick(1, 2), n.pick(1, 4), n.pick(1, 4), 4)}
		for range 9 {
			x := values[n.IntN(len(values))]
			switch axis := n.IntN(4); n.IntN(4) {
			case 0:
				x = n.add(op.Conv{Filters: n.pick(1, 4), Kernel: op.Ints{1}}, x)
			case 1:
				x = n.add(op.ReLU, x)
			default:
				fits := slices.DeleteFunc(slices.Clone(values), func(v *graph.Value) bool {
					return !slices.Equal(slices.Delete(slices.Clone(v.Dims), axis, axis+1), slices.Delete(slices.Clone(x.Dims), axis, axis+1))
				})
				x = n.add(op.Concat{Axis: axis}, fits[n.IntN(len(fits))], x, fits[n.IntN(len(fits))])
			}
			values = append(values, x)
		}
		n.output(values[5:]...)
		n.check(nil)
	}
}
