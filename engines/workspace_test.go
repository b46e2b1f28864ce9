package engines_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines"
	"github.com/kiln-engine/kiln/engines/builder"
	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/enginefile"
	"github.com/kiln-engine/kiln/internal/loaded"
	"github.com/kiln-engine/kiln/internal/testnet"
	"github.com/kiln-engine/kiln/kernels"
)

func bytesOf(t *testing.T, n *nn.Network, opts builder.Options) []byte {
	var file bytes.Buffer
	must(must(builder.Build(t.Context(), n, opts)).WriteTo(&file))
	return file.Bytes()
}

func TestWorkspaceLimitsTactics(t *testing.T) {
	if len(kernels.For(must(kernels.Detect())).Winograds) == 0 {
		t.Skip("no tactic of this instruction set needs workspace for the layer")
	}
	n := nn.New("conv", weights.Map(map[string]*tensor.Tensor{"conv.weight": testnet.Random(1, -0.5, 32, 32, 3, 3)}))
	n.Output("y", n.Add("conv", op.Conv{Filters: 32, Kernel: op.Ints{3}, Pad: op.Ints{1}}, n.Input("x", tensor.F32, 1, 32, 24, 24)))
	arena := func(data []byte) int {
		e, _ := load(t, data, engines.Threads(1))
		_, size, err := loaded.Of(e).Program.Steps()
		return must(size, err)
	}
	const limit, activations = 1 << 10, 2 * 4 * 32 * 24 * 24
	if free := arena(bytesOf(t, n, builder.Options{OptimizationLevel: new(0)})); free <= activations+limit {
		t.Fatalf("the default tactic's arena is %d, so the limit would not bind", free)
	}
	files := map[string][]byte{
		"level 0":  bytesOf(t, n, builder.Options{Workspace: limit, OptimizationLevel: new(0)}),
		"level 1":  bytesOf(t, n, builder.Options{Workspace: limit, OptimizationLevel: new(1)}),
		"portable": bytesOf(t, n, builder.Options{Workspace: limit, Portable: true}),
	}
	for _, isa := range []string{"", "portable"} { // The second packs the weights again.
		t.Setenv("KILN_ISA", isa)
		for name, data := range files {
			if got := arena(data); got > activations+limit {
				t.Errorf("%s, KILN_ISA=%s: the arena is %d, want at most %d", name, isa, got, activations+limit)
			}
		}
	}
}

func TestWorkspaceLimitsThreads(t *testing.T) {
	n := nn.New("attention", nil)
	x := n.Input("x", tensor.F32, 1, 64, 32)
	n.Output("y", n.Add("mix", op.Attention{Heads: 2}, x, x, x))
	for _, opts := range []builder.Options{{Workspace: 128 << 10, Threads: 1}, {Workspace: 128 << 10, Portable: true}} {
		data := bytesOf(t, n, opts)
		e, notices := load(t, data, engines.Threads(100))
		parts := loaded.Of(e)
		if parts.Program.CheckWorkspace(opts.Workspace, parts.Threads) != nil || parts.Program.CheckWorkspace(opts.Workspace, parts.Threads+1) == nil {
			t.Errorf("%+v: %d threads are not the most that fit", opts, parts.Threads)
		}
		if !strings.Contains(strings.Join(notices, "\n"), "of 100 threads, to keep within its workspace limit of 128 KiB") {
			t.Errorf("%+v: the notices are %q", opts, notices)
		}

		// As if this CPU's kernels needed more than the builder's.
		starved := enginefile.Engine{Model: *must(must(enginefile.Parse(data)).Model())}
		starved.Workspace = 100
		var file bytes.Buffer
		must(starved.WriteTo(&file))
		if _, err := engines.LoadBytes(file.Bytes()); err == nil || !strings.Contains(err.Error(), `layer "mix" needs`) {
			t.Errorf("loading gave %v", err)
		}
	}
}
