package compile

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/internal/cpu"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/testnet"
	"github.com/kiln-engine/kiln/internal/timing"
	"github.com/kiln-engine/kiln/kernels"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestAnotherMachine(t *testing.T) {
	machine := timing.Machine{CPU: "elsewhere", ISA: string(kernels.AVX512), Threads: 48, Revision: kernels.Revision}
	model := must(Prepare(netgraph.Of(testnet.New(1, 3)), "f32"))
	signatures := must(Signatures(model, machine.ISA))

	if _, _, err := Tune(t.Context(), signatures, machine, "", Reporter{}); err == nil || !strings.Contains(err.Error(), "cannot time kernels for elsewhere") {
		t.Errorf("timing for another CPU gave %v", err)
	}
	cache := &timing.Cache{}
	defaults, untimed, err := Assemble(t.Context(), model, machine, cache, Reporter{})
	if err != nil || !slices.Equal(untimed, signatures) {
		t.Fatalf("without timings, got %q and %v, want %q", untimed, err, signatures)
	}
	for _, signature := range signatures {
		tactics := must(cpu.Tactics(signature, kernels.AVX512))
		times := timing.Times{tactics[0]: 2}
		times[tactics[len(tactics)-1]] = 1
		if err := cache.Add(timing.Key{Machine: machine, Signature: signature}, times); err != nil {
			t.Fatal(err)
		}
	}
	chosen, untimed, err := Assemble(t.Context(), model, machine, cache, Reporter{})
	if err != nil || untimed != nil {
		t.Fatal(untimed, err)
	}
	if bytes.Equal(chosen.Tuned.Index, defaults.Tuned.Index) || timing.Machine(chosen.Tuned.Tuning) != machine {
		t.Errorf("the timings had no effect, or the engine is marked %+v", chosen.Tuned.Tuning)
	}
}
