package passes_test

import (
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/internal/demand"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/passes"
)

// fusable spells out one of each pattern that the passes merge, and gives each layer a name of its own.
func fusable(t *testing.T) speller {
	s, x := newSpeller(t)
	x = s.layer(x, func(scores *graph.Value) *graph.Value {
		return s.softmax(s.do(op.Add, s.do(op.Mul, scores, s.number(0.5)), s.input("batch", 1, 1, "tokens")))
	})
	mean := func(x *graph.Value) *graph.Value {
		return s.do(op.Reduce{Fn: "mean", Axes: op.Ints{-1}, KeepDims: true}, x)
	}
	d := s.do(op.Sub, x, mean(x))
	x = s.do(op.Div, d, s.do(op.Sqrt, s.do(op.Add, mean(s.do(op.Pow, d, s.number(2))), s.number(0.1))))
	x = s.do(op.Add, s.do(op.Mul, x, s.weight(6)), s.weight(6))
	s.output(s.do(op.Mul, x, s.do(op.Sigmoid, x)))
	s.output(s.norm("bn", s.conv(true)))
	s.output(s.do(op.GlobalAvgPool{}, s.do(op.Conv{Filters: 2, Kernel: op.Ints{1}}, s.input("batch", 3, 4, 4), s.weight(2, 3, 1, 1))))
	for i, n := range s.Nodes {
		kind, _ := op.NameOf(n.Op)
		n.Name = kind + string(rune('A'+i))
		n.Layers = []string{n.Name}
	}
	return s
}

func TestNoPassLosesADemand(t *testing.T) {
	for i := range fusable(t).Nodes {
		for _, c := range []struct{ own, others string }{{"bf16", ""}, {"f32", ""}, {"f32", "bf16"}, {"f16", "bf16"}} {
			s := fusable(t)
			if demand.Moves(s.Nodes[i]) {
				continue
			}
			want := map[string]string{}
			for j, n := range s.Nodes {
				if !demand.Moves(n) {
					if n.Precision = c.others; j == i {
						n.Precision = c.own
					}
					want[n.Name] = n.Precision
				}
			}
			name := s.Nodes[i].Name
			if err := passes.Simplify(s.Graph); err != nil {
				t.Fatal(err)
			}
			for layer, precision := range want {
				if precision != "" && !slices.ContainsFunc(s.Nodes, func(n *graph.Node) bool {
					return slices.Contains(n.Layers, layer) && n.Precision == precision && !demand.Moves(n)
				}) {
					t.Errorf("with %s in %s and the rest in %q, nothing does the work of %s in %s", name, c.own, c.others, layer, precision)
				}
			}
		}
	}
}

func TestEqualDemandsFuseAsNoneDo(t *testing.T) {
	free, held := fusable(t), fusable(t)
	for _, n := range held.Nodes {
		if demand.Covers(n, "bf16") {
			n.Precision = "bf16"
		}
	}
	if got, want := held.simplified(), free.simplified(); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
