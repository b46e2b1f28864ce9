package calibrate

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/passes"
	"github.com/kiln-engine/kiln/internal/samples"
	"github.com/kiln-engine/kiln/internal/testnet"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func statsOf(o Options, calls ...[]float32) Stats {
	var t tracker
	for _, x := range calls {
		t.add(x, o.withDefaults())
	}
	return t.stats(o.withDefaults())
}

// normal returns f of seeded values from the standard normal distribution.
func normal(f func(x float64) float64) []float32 {
	random, x := rand.New(rand.NewPCG(1, 2)), make([]float32, 200_000)
	for i := range x {
		x[i] = float32(f(random.NormFloat64()))
	}
	return x
}

func TestPercentileMatchesSorting(t *testing.T) {
	for _, scale := range []float64{1, 1e-20, 1e30} {
		x := normal(func(x float64) float64 { return scale * (x + 1) })
		sorted := slices.Sorted(slices.Values(x))
		// The first call is tiny, so that the histogram has to grow.
		got := statsOf(Options{Percentile: 99}, []float32{x[0] / 1e6}, x).Int8
		if want := (lowp.Range{Min: sorted[2000], Max: sorted[197_999]}); math.Abs(float64(got.Min-want.Min)) > 0.004*scale || math.Abs(float64(got.Max-want.Max)) > 0.004*scale {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestEntropy(t *testing.T) {
	for name, c := range map[string]struct {
		f         func(x float64) float64
		outlier   float32
		low, high lowp.Range // The bounds of each end.
	}{
		"normal":          {func(x float64) float64 { return x }, 0, lowp.Range{Min: -5, Max: -3}, lowp.Range{Min: 3, Max: 5}},
		"outlier":         {func(x float64) float64 { return x }, 30, lowp.Range{Min: -5, Max: -3}, lowp.Range{Min: 3, Max: 10}},
		"sparse relu":     {func(x float64) float64 { return max(x-1.5, 0) }, 0, lowp.Range{}, lowp.Range{Min: 2.2, Max: 4}},
		"relu6":           {func(x float64) float64 { return min(max(4*x, 0), 6) }, 0, lowp.Range{}, lowp.Range{Min: 6, Max: 6}},
		"blank ground":    {func(x float64) float64 { return max(x, 0.3) }, 0, lowp.Range{}, lowp.Range{Min: 3.2, Max: 5}},
		"away from zero":  {func(x float64) float64 { return x + 10 }, 0, lowp.Range{}, lowp.Range{Min: 13, Max: 15}},
		"negative":        {func(x float64) float64 { return -math.Abs(x) }, 0, lowp.Range{Min: -5, Max: -3.2}, lowp.Range{Max: 0.01}},
		"three values":    {func(x float64) float64 { return max(min(math.Round(x), 1), -1) }, 0, lowp.Range{Min: -1, Max: -1}, lowp.Range{Min: 1, Max: 1}},
		"nothing but one": {func(float64) float64 { return 0 }, 2, lowp.Range{}, lowp.Range{Min: 2, Max: 2}},
	} {
		got := statsOf(Options{Method: Entropy}, normal(c.f), []float32{c.outlier}).Int8
		if got.Min < c.low.Min || got.Min > c.low.Max || got.Max < c.high.Min || got.Max > c.high.Max {
			t.Errorf("%s: got %v, want ends in %v and %v", name, got, c.low, c.high)
		}
	}
}

func TestHistoryAndNonFinite(t *testing.T) {
	got := statsOf(Options{Method: MinMax, History: 2}, []float32{9, 1}, []float32{-5, 2}, nil, []float32{3})
	if want := (Stats{Seen: lowp.Range{Min: -5, Max: 9}, Int8: lowp.Range{Min: -5, Max: 9}, Recent: 5, Last: 3}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	for _, bad := range []float64{math.NaN(), math.Inf(-1)} {
		if got := statsOf(Options{}, []float32{2, float32(bad), 1}); !got.Unbounded || got.Seen != (lowp.Range{Min: 1, Max: 2}) {
			t.Errorf("with %v, got %+v", bad, got)
		}
	}
	if got := statsOf(Options{}, []float32{-math.MaxFloat32, math.MaxFloat32}); got.Int8 != got.Seen {
		t.Errorf("at the ends of f32, got %+v", got)
	}
}

// source returns the test network with some weights and samples, and its simplified form.
func source(weights uint64, count int) (Source, *graph.Graph) {
	s := Source{Network: netgraph.Of(testnet.New(weights, 3))}
	if count > 0 {
		s.Samples = samples.Request{Values: []map[string]*tensor.Tensor{{"image": testnet.Image(count)}}}
	}
	g := s.Network.Clone()
	must(0, passes.Simplify(g))
	g.NameTensors()
	return s, g
}

func TestMeasureMatchesReference(t *testing.T) {
	s, g := source(1, 4)
	table, checked := must(Obtain(t.Context(), g, Tensors(g), s)), 0
	must(g.Reference([]*tensor.Tensor{testnet.Image(4)}, func(n *graph.Node, out []*tensor.Tensor) {
		x, got := tensor.Data[float32](out[0]), table.Tensors[n.Out[0].Name].Seen
		if checked++; math.Abs(float64(got.Min-slices.Min(x))) > 1e-5 || math.Abs(float64(got.Max-slices.Max(x))) > 1e-5 {
			t.Errorf("%s: got %v, want %v to %v", n.Name, got, slices.Min(x), slices.Max(x))
		}
	}))
	if len(table.Tensors) != checked+1 {
		t.Errorf("got %d tensors, want the input and %d", len(table.Tensors), checked)
	}

	fc := g.Nodes[len(g.Nodes)-1]
	fc.Precision = string(lowp.E4M3)
	stats := table.Tensors[fc.In[0].Name]
	for mostRecent, want := range map[bool]float32{false: stats.Recent, true: stats.Last} {
		if got := must(table.Ranges(g, fc.In[:1], mostRecent))[fc.In[0].Name]; got != (lowp.Range{Min: -want, Max: want}) {
			t.Errorf("for fp8, got %v, want %v each way", got, want)
		}
	}
}

func TestCacheIsNeverStale(t *testing.T) {
	path := filepath.Join(t.TempDir(), "c")
	for _, step := range []struct {
		weights  uint64
		samples  int
		method   Method
		readOnly bool
		want     string // A part of the notices and the error.
		measures bool
	}{
		{weights: 1, want: "does not exist"},
		{weights: 1, samples: 2, measures: true},
		{weights: 1, samples: 2},
		{weights: 1},
		{weights: 2, want: "other weights"},
		{weights: 1, method: Entropy, want: "not entropy"},
		{weights: 1, samples: 3, readOnly: true, want: "other samples; calibrating again", measures: true},
		{weights: 1, samples: 2},
		{weights: 2, samples: 2, method: Entropy, want: "other weights, layers or pre-processing; calibrating again", measures: true},
		{weights: 2},
	} {
		s, g := source(step.weights, step.samples)
		said, measured := "", false
		s.Cache, s.Method, s.ReadOnly = path, step.method, step.readOnly
		s.Notify, s.Progress = func(notice string) { said += notice }, func(string, int, int) { measured = true }
		if _, err := Obtain(t.Context(), g, Tensors(g)[:1], s); err != nil {
			said += err.Error()
		}
		if measured != step.measures || !strings.Contains(said, step.want) || step.want == "" && said != "" {
			t.Fatalf("%+v: measured is %v, and it said %q", step, measured, said)
		}
	}
	s, g := source(1, 0)
	if _, err := Obtain(t.Context(), g, Tensors(g), s); !errors.Is(err, ErrNoSource) {
		t.Errorf("without a source, got %v", err)
	}
}

// The file was written by the first release that had them, for source(1, 4), and must be accepted for ever.
func TestVersion1(t *testing.T) {
	const path = "testdata/v1.calibration"
	s, g := source(1, 4)
	s.Cache, s.ReadOnly, s.Notify = path, true, func(notice string) { t.Error(notice) }
	table := must(Obtain(t.Context(), g, Tensors(g), s))
	if text := must(os.ReadFile(path)); string(table.Text()) != string(text) {
		t.Errorf("written again, it is\n%s", table.Text())
	}
}

func TestTextKeepsEverything(t *testing.T) {
	for _, want := range []*Table{
		{Model: "m", Data: "d", Samples: 3, Method: Entropy, History: 7, Tensors: map[string]Stats{
			"a \"b\"\n#: 0": {lowp.Range{Min: -1e-40, Max: math.MaxFloat32}, lowp.Range{Min: -0.1, Max: 1.0 / 3}, false, 2, 1},
			"mask":          {Unbounded: true},
		}},
		{Model: "m", Method: TensorRT, Tensors: map[string]Stats{"x": {Int8: lowp.Range{Max: 6}}}},
	} {
		if got := must(parse(want.Text())).Table; !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestDamagedFiles(t *testing.T) {
	const head, trt = "kiln calibration 1\nmodel m\nmethod minmax\nhistory 1\nsamples 1\ndata d\n", "TRT-8601-EntropyCalibration2\n"
	for text, want := range map[string]string{
		"":                                 "it is empty",
		"x: 3c010a14\n":                    "not a calibration file",
		"kiln calibration 2\nend\n":        "version 2",
		"kiln calibration 1\nend\n":        "does not state its model",
		head + `"x" 0 1 0 1 1 1`:           "cut short",
		head + "\"x\" 0 1 0 1 1\nend":      "line 7: tensor \"x\" has 5 numbers",
		head + "\"x\" 0 1 0 1,5 1 1\nend":  `has "1,5"`,
		head + "\"x\" 0 1 0 NaN 1 1\nend":  `has "NaN"`,
		head + "\"x\" 0 1 1 0 1 1\nend":    "runs backwards",
		head + "<<<<<<< HEAD\nend":         "line 7: there is no setting",
		head + "\x00\nend":                 "control characters",
		head + "samples 2\nend":            "stated twice",
		trt:                                "lists no tensors",
		trt + "x: 3c010a":                  "line 2: ",
		trt + "x: 0.007874":                "line 2: ",
		trt + "x: bc010a14":                "want a positive one",
		trt + "x: 3c010a14\nx: 3d010a14\n": "listed twice",
	} {
		if _, err := parse([]byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestTensorRT(t *testing.T) {
	odd := "\ufeffTRT-8XXX-EntropyCalibration2 \r\n(Unnamed Layer* 4) [Shuffle]_output: 3C010A14\r\n\r\nonnx::Gemm_7:0: 3f800000"
	want := map[string]float32{"(Unnamed Layer* 4) [Shuffle]_output": math.Float32frombits(0x3c010a14), "onnx::Gemm_7:0": 1}
	if got := must(parse([]byte(odd))).TensorRT.Scales; !Is([]byte(odd)) || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}

	s, g := source(1, 4)
	whole := must(Complete(t.Context(), s.Network, s))
	cache := whole.ForTensorRT(must(s.Names()), DefaultTensorRTVersion)
	for _, name := range []string{"image", "/conv1/Conv_output_0", "/bn1/BatchNormalization_output_0", "logits", "features"} {
		if cache.Scales[name] <= 0 {
			t.Errorf("the cache lacks %q:\n%s", name, cache.Text())
		}
	}
	delete(cache.Scales, "features") // It follows from the pool before it.
	s, _ = source(1, 0)
	s.Cache = filepath.Join(t.TempDir(), "c")
	must(0, os.WriteFile(s.Cache, cache.Text(), 0o666))
	for name, got := range must(must(Obtain(t.Context(), g, Tensors(g), s)).Ranges(g, Tensors(g), false)) {
		reach := magnitude(whole.Tensors[name].Int8)
		if math.Abs(float64(got.Max/reach-1)) > 1e-6 || (got.Min == 0) != (name == "relu") {
			t.Errorf("%s: got %v, want a reach of %v, and no negatives only after the ReLU", name, got, reach)
		}
	}
}

// Only the first token is wanted, so the passes make tensors that TensorRT has never seen.
func TestTensorRTCoversInnerTensors(t *testing.T) {
	n := nn.New("tokens", weights.Map(map[string]*tensor.Tensor{"fc.weight": testnet.Random(1, 0, 4, 4)}))
	x := n.Add("fc", op.Dense{Units: 4}, n.Add("act", op.GELU{}, n.Input("x", tensor.F32, 1, 8, 4)))
	n.Output("y", n.Add("first", op.Slice{Start: tensor.DimsOf(0), End: tensor.DimsOf(1), Axes: op.Ints{1}}, x))
	must(0, n.Err())
	network, g := netgraph.Of(n), netgraph.Of(n)
	must(0, passes.Simplify(g))
	g.NameTensors()
	in, cache := g.Outputs[0].Value.Node.In[0], TensorRTCache{Scales: map[string]float32{"act": 1}}
	if got := cache.table(network, g, nil).Tensors[in.Name].Int8; !in.Inner || got.Max != 127 {
		t.Errorf("%s has the range %v, want an inner tensor with that of act", in.Name, got)
	}
}
