package bench

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/internal/cpu"
)

func TestStepsTakeTheMedian(t *testing.T) {
	conv := []time.Duration{90, 3, 2}
	got, err := MeasureSteps(t.Context(), Limits{Iterations: 3}, func() ([]cpu.StepTime, error) {
		ms := conv[0]
		conv = append(conv[1:], ms)
		time.Sleep(time.Microsecond) // Lets a coarse clock move.
		return []cpu.StepTime{
			{Layers: []string{"conv", "relu"}, Kernel: "a", FLOP: 6e6, Bytes: 7, Time: ms * time.Millisecond},
			{Kernel: "b", Time: time.Millisecond},
			{Kernel: "c", FLOP: 1},
		}, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	want := []Step{
		{Layers: []string{"conv", "relu"}, Kernel: "a", Median: 3, Share: 0.75, FLOP: 6e6, Bytes: 7, GFLOPS: 2},
		{Layers: []string{}, Kernel: "b", Median: 1, Share: 0.25},
		{Layers: []string{}, Kernel: "c", FLOP: 1},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}
