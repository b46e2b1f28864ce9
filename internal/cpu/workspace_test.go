package cpu

import (
	"errors"
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/kernels"
)

func excessOf(t *testing.T, err error) *WorkspaceError {
	t.Helper()
	excess, ok := errors.AsType[*WorkspaceError](err)
	if !ok {
		t.Fatalf("got %v, want a layer that exceeds the limit", err)
	}
	return excess
}

// The arena of the plan that really runs is the judge: beyond the layer's input and output it holds only workspace.
func TestCandidatesKeepTheArenaWithinTheLimit(t *testing.T) {
	const threads, limit, activations = 3, 256 << 10, 2 * 4 * 2 * 32 * 24 * 24
	n := newNet(t, 1, graph.Range{Name: "batch", Min: 1, Opt: 1, Max: 2})
	n.output(n.add(op.Conv{Filters: 32, Kernel: op.Ints{3}, Pad: op.Ints{1}}, n.input("batch", 32, 24, 24)))
	for _, isa := range kernels.Supported() {
		p := must(Lower(n.Graph, isa))
		signature := p.Signatures()[0]
		all, fitting := must(Tactics(signature, isa)), must(p.Candidates(limit, threads))[signature]
		if got := must(p.Candidates(0, threads))[signature]; !slices.Equal(got, all) || len(fitting) == len(all) && len(p.set.Winograds) > 0 {
			t.Fatalf("%s: of %q, no limit leaves %q and the limit %q", isa, all, got, fitting)
		}
		if got := must(p.Defaults(limit, threads))[signature]; got != fitting[0] {
			t.Errorf("%s: the default is %q, want %q", isa, got, fitting[0])
		}
		for _, name := range all {
			packed, arena := n.program(isa, map[string]string{signature: name}), 0
			for _, sizes := range []graph.Sizes{n.Opt(), n.Max()} {
				arena = max(arena, must(newPlan(packed, sizes, threads)).arena)
			}
			fits := slices.Contains(fitting, name)
			if fits && arena > activations+limit || !fits && arena <= limit || fits != (packed.CheckWorkspace(limit, threads) == nil) {
				t.Errorf("%s: %s has an arena of %d; is it a candidate: %v", isa, name, arena, fits)
			}
		}
	}
}

func TestUntunedLayerExceedsTheLimit(t *testing.T) {
	n := newNet(t, 1, graph.Range{Name: "tokens", Min: 1, Opt: 8, Max: 64})
	x := n.add(op.Dense{Units: 32}, n.input(1, "tokens", 32))
	n.output(n.add(op.Attention{Heads: 2}, x, x, x))
	p := n.program(kernels.Portable, nil)
	_, err := p.Candidates(1, 2)
	excess := excessOf(t, err)
	if excess.Layer != "layer1" || excess.Sizes["tokens"] != 64 {
		t.Errorf("got %v, want the attention at its largest", excess)
	}
	if _, err := p.Candidates(excess.Need, 2); err != nil {
		t.Errorf("given what it asked for: %v", err)
	}
	if short := excessOf(t, p.CheckWorkspace(excess.Need-1, 2)); short.Need != excess.Need {
		t.Errorf("packed, it needs %d, and before that %d", short.Need, excess.Need)
	}
	if doubled := excessOf(t, p.CheckWorkspace(excess.Need, 4)); doubled.Need != 2*excess.Need {
		t.Errorf("4 threads need %d, and 2 need %d", doubled.Need, excess.Need)
	}
	in := n.inputs(n.Max())
	n.agree(p, 2, in, must(n.Reference(in, nil))) // The checks left the program as it was.
}

func TestInputsAndOutputsAreNoWorkspace(t *testing.T) {
	n := newNet(t, 1)
	x := n.input(1, 32, 9, 9) // The convolutions need it in another layout.
	conv := op.Conv{Filters: 32, Kernel: op.Ints{1}}
	n.output(n.add(op.Concat{Axis: 1}, n.add(conv, x), n.add(op.Sigmoid, x)))
	if _, err := must(Lower(n.Graph, kernels.Portable)).Candidates(1, 2); err != nil {
		t.Error(err)
	}
}
