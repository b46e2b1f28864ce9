package tune

import (
	"context"
	"errors"
	"maps"
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/internal/cpu"
	"github.com/kiln-engine/kiln/internal/level"
	"github.com/kiln-engine/kiln/kernels"
)

func TestMeasureTimesEveryTactic(t *testing.T) {
	isa := kernels.Supported()[0]
	for _, signature := range []string{"conv f32 in=1x16x20x20 out=32 kernel=3x3 pad=1x1x1x1 +add", "dense f32 in=20x33 out=70"} {
		want, err := cpu.Tactics(signature, isa)
		if err != nil {
			t.Fatal(err)
		}
		times, err := Measure(t.Context(), signature, want, level.Default, isa, 2)
		if got := slices.Sorted(maps.Keys(times)); err != nil || !slices.Equal(got, slices.Sorted(slices.Values(want))) {
			t.Errorf("%s: timed %v, %v; want %v", signature, got, err, want)
		}
	}
}

func TestMeasureRefusesOrStops(t *testing.T) {
	for _, signature := range []string{"", "conv f32 in=1x3 out=2", "dense f32 in=1x-3 out=2", "conv f32 in=1x3x2x2 out=2 kernel=3x3"} {
		if _, err := Measure(t.Context(), signature, []string{""}, 1, kernels.Portable, 1); err == nil {
			t.Errorf("%q was accepted", signature)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Measure(ctx, "dense f32 in=20x33 out=70", []string{""}, 1, kernels.Portable, 1); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want the cancellation", err)
	}
}
