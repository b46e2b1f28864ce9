package accuracy

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func TestIntervalsHoldTheTruthNineteenTimesInTwenty(t *testing.T) {
	const trials, size, loses, gains = 2000, 500, 0.03, 0.01
	random := rand.New(rand.NewPCG(1, 2))
	var covered [2]float64
	for range trials {
		var lost, gained int
		for range size {
			if u := random.Float64(); u < loses {
				lost++
			} else if u < loses+gains {
				gained++
			}
		}
		for i, e := range []Estimate{proportion(lost, size), difference(lost, gained, size)} {
			if truth := 100 * [...]float64{loses, loses - gains}[i]; e.Low <= truth && truth <= e.High {
				covered[i] += 1.0 / trials
			}
		}
	}
	for i, share := range covered {
		if share < 0.93 || share > 0.975 {
			t.Errorf("interval %d holds the truth in %.3f of the trials", i, share)
		}
	}
}

func TestLimits(t *testing.T) {
	samples := slices.Repeat([]Prediction{{Label: 1, F32: 1, Engine: 1}}, 1000)
	for i := range 7 {
		samples[i].Engine = 0
	}
	samples[7].F32, samples[8].F32 = 0, 0 // So 5 are lost, and 9 disagree.
	for i, c := range []struct {
		Limits
		ok bool
	}{
		{Limits{MaxTop1Loss: new(0.5), MinAgreement: new(0.991)}, true},
		{Limits{MaxTop1Loss: new(0.49)}, false},
		{Limits{MinAgreement: new(0.992)}, false},
	} {
		if s := (&Score{Labelled: true, Samples: samples, Limits: c.Limits}); s.OK() != c.ok {
			t.Errorf("limits %d: got misses %q, want passing to be %v", i, s.misses(), c.ok)
		}
	}
	samples[0].Engine = NoClass
	if (&Score{Samples: samples, Limits: Limits{MinAgreement: new(0.0)}}).OK() {
		t.Error("a sample with NaN passed")
	}
}

func TestTopClass(t *testing.T) {
	inf := float32(math.Inf(1))
	for want, rows := range map[int][][]float32{1: {{-inf, 2, 2}}, NoClass: {{1, inf}, {3, float32(math.NaN())}, {-inf, -inf}}} {
		for _, row := range rows {
			if got := topClass(tensor.From(row, len(row))); got != want {
				t.Errorf("%v: got class %d, want %d", row, got, want)
			}
		}
	}
}
