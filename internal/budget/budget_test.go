package budget

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/calibrate"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/samples"
	"github.com/kiln-engine/kiln/internal/testnet"
	"github.com/kiln-engine/kiln/kernels"
)

// job sums three dense layers of equal size, of which "loud" has weights 100 times those of the others.
// It lets edit change the samples, which have 16 values from -0.5 to 0.5.
func job(t *testing.T, b Budget, count int, edit func(x []float32)) Job {
	t.Helper()
	loud := testnet.Random(3, -0.5, 8, 16)
	for i := range loud.Len() {
		loud.SetFloat(i, 100*loud.Float(i))
	}
	n := nn.New("sum", weights.Map(map[string]*tensor.Tensor{
		"a.weight": testnet.Random(1, -0.5, 8, 16), "b.weight": testnet.Random(2, -0.5, 8, 16), "loud.weight": loud,
	}))
	n.Dim("batch", nn.Range{Min: 1, Opt: 8, Max: 8})
	x := n.Input("x", tensor.F32, "batch", 16)
	dense := func(name string) *nn.Value { return n.Add(name, op.Dense{Units: 8}, x) }
	n.Output("y", n.Add("sum", op.Add, dense("a"), dense("loud"), dense("b")))
	g, data := netgraph.Of(n), testnet.Random(4, -0.5, count, 16)
	if edit != nil {
		edit(tensor.Data[float32](data))
	}
	set, err := samples.Open(g, samples.Request{Values: []map[string]*tensor.Tensor{{"x": data}}})
	if err = errors.Join(n.Err(), err); err != nil {
		t.Fatal(err)
	}
	return Job{Budget: b, Graph: g, Samples: set, ISA: kernels.AVX2, Calibration: calibrate.Options{Method: calibrate.MinMax, Threads: 1}}
}

func TestChoices(t *testing.T) {
	both := []lowp.Format{lowp.Int8, lowp.BF16}
	for name, c := range map[string]struct {
		budget       Budget
		isa          kernels.ISA
		pin          string
		want, report string
	}{
		"loose":                      {budget: Budget{Atol: 10}, want: "map[a:int8 b:int8 loud:int8]", report: "100.0% in int8"},
		"middling":                   {budget: Budget{Atol: 0.05}, want: "map[a:int8 b:int8]", report: "66.7% in int8, 33.3% in f32"},
		"tight":                      {budget: Budget{Atol: 1e-5}, want: "map[]", report: "no layer below f32"},
		"agreement":                  {budget: Budget{MinAgreement: 0.9}, want: "map[a:int8 b:int8 loud:int8]", report: "top class"},
		"pinned":                     {budget: Budget{Atol: 10}, pin: "f32", want: "map[a:int8 b:int8]"},
		"bf16 where it is no faster": {budget: Budget{Atol: 10, Formats: both[1:]}, want: "map[]"},
		"bf16 where it is faster":    {budget: Budget{Atol: 10, Formats: both[1:]}, isa: kernels.AVX512BF16, want: "map[a:bf16 b:bf16 loud:bf16]"},
		"too few to show":            {budget: Budget{Atol: 10, Share: 0.999}, want: "map[a:int8 b:int8 loud:int8]", report: "too few samples to show 99.9%, which takes at least 2995"},

		"pins miss":      {budget: Budget{Atol: 0.05}, pin: "int8", want: "the budget is missed with only the pinned layers below f32: y within atol 0.05 of f32 on "},
		"no limit":       {want: "the budget sets no limit"},
		"unknown output": {budget: Budget{Atol: 1, Outputs: []string{"z"}}, want: `the budget names the output "z"`},
	} {
		t.Run(name, func(t *testing.T) {
			j := job(t, c.budget, 600, nil)
			if c.isa != "" {
				j.ISA = c.isa
			}
			j.Graph.Nodes[1].Precision = c.pin
			choice, err := Search(t.Context(), j)
			got, report := fmt.Sprint(err), ""
			if err == nil {
				got, report = fmt.Sprint(choice.Layers), choice.Report()
			}
			if !strings.HasPrefix(got, c.want) || !strings.Contains(report, c.report) {
				t.Errorf("got %s\n%s\nwant %s\n%s", got, report, c.want, c.report)
			}
		})
	}
}

// Values that only the held-out part has are clipped, which shows that calibration never saw it.
func TestHeldOutSamplesOnlyCheck(t *testing.T) {
	_, heldOut := split(100, 0.5)
	j := job(t, Budget{Atol: 2}, 100, func(x []float32) {
		for _, place := range heldOut[:5] {
			x[16*place] = 1.5
		}
	})
	var notices []string
	j.Notify = func(notice string) { notices = append(notices, notice) }
	c, err := Search(t.Context(), j)
	if err != nil {
		t.Fatal(err)
	}
	if c.Checks != 2 || len(c.Layers) != 2 || c.Ranges["x"].Max > 0.5 || !strings.Contains(c.Report(), "optimistic") ||
		len(notices) != 1 || !strings.Contains(notices[0], "45 of 50 held-out samples") {
		t.Errorf("got %v with %v\n%s\n%q", c.Layers, c.Ranges, c.Report(), notices)
	}
	again, err := Search(t.Context(), j)
	if err != nil || !maps.Equal(again.Layers, c.Layers) || again.CUE("p") != c.CUE("p") {
		t.Errorf("a second search differs (error: %v)", err)
	}
}

func TestCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	j := job(t, Budget{Atol: 0.05}, 20, nil)
	j.Calibration.Progress = func(stage string, _, _ int) {
		if strings.Contains(stage, "weighing") {
			cancel()
		}
	}
	if _, err := Search(ctx, j); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want cancellation", err)
	}
}

func TestLadder(t *testing.T) {
	var got []string
	for _, o := range ladder([][]option{
		{{"a", lowp.Int8, 4, 40}, {"a", lowp.BF16, 2, 1}},
		{{"b", lowp.Int8, 4, 4}, {"b", lowp.BF16, 2, 3}}, // int8 is the better buy at once.
		{{"c", lowp.F16, 9, math.Inf(1)}},
	}) {
		got = append(got, o.layer+" "+string(o.format))
	}
	if want := []string{"a bf16", "b int8", "a int8"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestBounds(t *testing.T) {
	// With no misses, the bound is the n-th root of 0.05. The others are quantiles of the beta distribution.
	for tally, want := range map[Tally]float64{{0, 299}: 0.99003, {1, 10}: 0.60584, {5, 100}: 0.89775, {3, 3}: 0} {
		if got := leastShare(tally.Misses, tally.Of); math.Abs(got-want) > 1e-5 {
			t.Errorf("%v shows %v, want %v", tally, got, want)
		}
	}
	l := limit{share: 0.99}
	if few, many := l.safe(30), l.safe(1000); few.misses != 0 || few.threshold > 0.6 || many != (bar{4, 1}) || l.plain(300).misses != 3 {
		t.Errorf("the bars are %v for 30 samples and %v for 1000", few, many)
	}
}

func TestScores(t *testing.T) {
	row := func(x ...float32) *tensor.Tensor { return tensor.From(x, 1, len(x), 1) }
	nan, want := float32(math.NaN()), row(1, 5, 3)
	for _, c := range []struct {
		got           *tensor.Tensor
		excess, upset float64
	}{{want, 0, 0}, {row(1, 5, 4), 2, 0.5}, {row(1, 2, 3), 4.8, 1.5}, {row(5, 5, 3), 8, math.Inf(1)}, {row(1, 5, nan), math.Inf(1), math.Inf(1)}} {
		if e, u := (Budget{Atol: 0.5, Rtol: 0.125}).excess(c.got, want), upset(c.got, want); e != c.excess || u != c.upset {
			t.Errorf("%v scores %v and %v, want %v and %v", tensor.Data[float32](c.got), e, u, c.excess, c.upset)
		}
	}
}
