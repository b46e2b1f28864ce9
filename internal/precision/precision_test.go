package precision

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/samples"
	"github.com/kiln-engine/kiln/internal/testnet"
)

// net is a convolution, a residual block and a classifier. demands gives precisions to layers and groups, and
// gains multiplies weights.
type net struct {
	demands map[string]string
	gains   map[string]float64
}

func (c net) graph(t *testing.T) *graph.Graph {
	t.Helper()
	w := map[string]*tensor.Tensor{
		"stem.weight": testnet.Random(1, -0.5, 4, 3, 1, 1), "block.conv.weight": testnet.Random(2, -0.5, 4, 4, 3, 3),
		"block.bn.weight": testnet.Random(3, 0.5, 4), "block.bn.bias": testnet.Random(4, -0.5, 4),
		"block.bn.running_mean": testnet.Random(5, -0.5, 4), "block.bn.running_var": testnet.Random(6, 0.5, 4),
		"fc.weight": testnet.Random(7, -0.5, 3, 4),
	}
	for key, gain := range c.gains {
		for i := range w[key].Len() {
			w[key].SetFloat(i, gain*w[key].Float(i))
		}
	}
	n := nn.New("net", weights.Map(w))
	with := func(n *nn.Network, name string) *nn.Network { return n.With(nn.Precision(c.demands[name])) }
	in := with(n, "stem").Add("stem", op.Conv{Filters: 4, Kernel: op.Ints{1}}, n.Input("image", tensor.F32, 1, 3, 8, 8))
	block := with(n, "block").Group("block")
	x := with(block, "block.conv").Add("conv", op.Conv{Filters: 4, Kernel: op.Ints{3}, Pad: op.Ints{1}}, in)
	x = with(block, "block.bn").Add("bn", op.BatchNorm{}, x)
	x = block.Add("relu", op.ReLU, block.Add("add", op.Add, x, in))
	x = n.Add("flat", op.Flatten{}, n.Add("pool", op.GlobalAvgPool{}, x))
	n.Output("logits", with(n, "fc").Add("fc", op.Dense{Units: 3}, x))
	if err := n.Err(); err != nil {
		t.Fatal(err)
	}
	return netgraph.Of(n)
}

// data is two samples, of which the second is multiplied by gain.
func data(gain float64) Calibration {
	first, second := testnet.Image(1), testnet.Random(9, -0.5, 1, 3, 8, 8)
	for i := range second.Len() {
		second.SetFloat(i, gain*second.Float(i))
	}
	return Calibration{Samples: samples.Request{Values: []map[string]*tensor.Tensor{{"image": first}, {"image": second}}}}
}

// formats lists what the layers that multiply, and any BatchNorm, really run in.
func formats(g *graph.Graph) string {
	var list []string
	for _, n := range g.Nodes {
		if _, norm := n.Op.(op.BatchNorm); norm || lowp.Multiplies(n) > 0 {
			list = append(list, string(lowp.FormatOf(n)))
		}
	}
	return strings.Join(list, " ")
}

func lower(t *testing.T, c net, s Settings) (l *Lowered, notices string, err error) {
	t.Helper()
	l, err = Lower(t.Context(), c.graph(t), s, Reporter{Notify: func(notice string) { notices += notice + "\n" }})
	return l, notices, err
}

type demands = map[string]string

func TestFormats(t *testing.T) {
	stated := map[string]lowp.Range{"flat": {Min: 0, Max: 2}}
	for name, c := range map[string]struct {
		net
		Settings
		want, notice string
	}{
		"f32":                     {want: "f32 f32 f32"},
		"bf16":                    {Settings: Settings{Type: "bf16"}, want: "bf16 bf16 bf16"},
		"int8":                    {Settings: Settings{Type: "int8", Calibration: data(1)}, want: "int8 int8 int8"},
		"f16 unchecked":           {Settings: Settings{Type: "f16"}, want: "f16 f16 f16", notice: "not the activations"},
		"fp8 leaves convolutions": {Settings: Settings{Type: "fp8", FP8: FP8{Format: "e5m2"}, Ranges: stated}, want: "f32 f32 e5m2", notice: `not in fp8: "stem", "block.conv"`},
		"a layer in f32":          {net{demands: demands{"fc": "int8"}}, Settings{Ranges: stated}, "f32 f32 int8", ""},
		"a group folds its norm":  {net{demands: demands{"block": "int8"}}, Settings{Type: "bf16", Calibration: data(1)}, "bf16 int8 bf16", ""},
		"the inner demand wins":   {net{demands: demands{"block": "bf16", "block.conv": "f32"}}, Settings{}, "f32 f32 bf16 f32", ""},
		"a norm stays apart":      {net{demands: demands{"block.bn": "f32"}}, Settings{Type: "bf16"}, "bf16 bf16 f32 bf16", ""},
		"a name wins over a glob": {Settings: Settings{Layers: []Layer{{"fc", "f32"}, {"*", "bf16"}}}, want: "bf16 bf16 f32"},
		"the later pattern wins":  {Settings: Settings{Layers: []Layer{{"*", "f32"}, {"block", "int8"}}, Calibration: data(1)}, want: "f32 int8 f32"},
		"the model wins":          {net{demands: demands{"stem": "f32"}}, Settings{Layers: []Layer{{"*", "bf16"}}}, "f32 bf16 bf16", ""},
		"an unread range": {
			Settings: Settings{Layers: []Layer{{"fc", "int8"}}, Ranges: map[string]lowp.Range{"flat": {Max: 2}, "image": {Max: 1}}},
			want:     "f32 f32 int8", notice: `the ranges of "image" are not used`,
		},
		"unread samples": {Settings: Settings{Layers: []Layer{{"fc", "int8"}}, Ranges: stated, Calibration: data(1)}, want: "f32 f32 int8", notice: "calibration is not used"},
		"autocast":       {Settings: Settings{Type: "f16", Autocast: &Autocast{}, Calibration: data(1)}, want: "f16 f16 f16", notice: "3 of the 3"},
		"autocast by name": {
			Settings: Settings{Type: "bf16", Autocast: &Autocast{ExcludeLayers: []string{"^bl.*conv$"}}, Calibration: data(1)},
			want:     "bf16 f32 bf16", notice: `block.conv stays in f32: its name matches "^bl.*conv$"`,
		},
		"autocast by operator": {
			Settings: Settings{Type: "bf16", Autocast: &Autocast{ExcludeOps: []string{"dense", "batchnorm"}}, Calibration: data(1)},
			want:     "bf16 bf16 f32 f32", notice: "fc stays in f32: the operator dense is excluded",
		},
		"autocast by depth": {
			Settings: Settings{Type: "bf16", Autocast: &Autocast{MaxDepth: 4}, Calibration: data(1)},
			want:     "bf16 f32 bf16", notice: "block.conv stays in f32: it sums 36 terms",
		},
		"autocast avoids an overflow": {
			net{gains: map[string]float64{"block.conv.weight": 5e4}}, Settings{Type: "f16", Autocast: &Autocast{}, Calibration: data(10)},
			"f16 f32 f32", "fc stays in f32: its output reaches",
		},
		"autocast without data":    {Settings: Settings{Type: "bf16", Autocast: &Autocast{}}, want: "bf16 bf16 bf16", notice: "excludes no layer for large values"},
		"a demand wins over rules": {net{demands: demands{"fc": "bf16"}}, Settings{Type: "bf16", Autocast: &Autocast{MaxDepth: 1}, Calibration: data(1)}, "f32 f32 bf16", "1 of the 3"},
	} {
		t.Run(name, func(t *testing.T) {
			l, notices, err := lower(t, c.net, c.Settings)
			if err != nil {
				t.Fatal(err)
			}
			if got := formats(l.Rewritten); got != c.want || !strings.Contains(notices, c.notice) || c.notice == "" && notices != "" {
				t.Errorf("got %q with the notices %q, want %q with %q", got, notices, c.want, c.notice)
			}
			// What the data decided is enough to build the same graph again.
			c.Chosen, c.Calibration = &l.Choice, Calibration{}
			again, _, err := lower(t, c.net, c.Settings)
			if err != nil {
				t.Fatal(err)
			}
			if diff := cmp.Diff(spell(t, l.Rewritten), spell(t, again.Rewritten)); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func spell(t *testing.T, g *graph.Graph) (lines []string) {
	for _, n := range g.Nodes {
		name, attrs, err := graph.EncodeOp(n.Op)
		if err != nil {
			t.Fatal(err)
		}
		lines = append(lines, fmt.Sprintf("%s %s %s %s", n.Name, n.Precision, name, attrs))
	}
	return lines
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct {
		net
		Settings
		want string
	}{
		{Settings: Settings{Type: "int4"}, want: `precision "int4" is not one of`},
		{Settings: Settings{Type: "int8"}, want: `there are no scales for "image", "stem", "flat"`},
		{net: net{demands: demands{"block": "fp8"}}, want: `layer "block.conv": it cannot run in fp8`},
		{net{demands: demands{"fc": "f32"}}, Settings{Type: "fp8"}, "no layer would run in fp8: each that could is held"},
		{net{demands: demands{"fc": "f32"}}, Settings{Layers: []Layer{{"fc", "bf16"}}}, `layer "fc": layers asks for bf16, but the model holds it to f32`},
		{net{demands: demands{"block": "f32"}}, Settings{Layers: []Layer{{"block.*", "bf16"}}}, "the model holds each such layer"},
		{Settings: Settings{Layers: []Layer{{"blok", "bf16"}}}, want: `matches no layer; did you mean "block"?`},
		{Settings: Settings{Layers: []Layer{{"pool", "int8"}}}, want: "globalavgpool has no such form"},
		{Settings: Settings{Layers: []Layer{{"po*", "int8"}}}, want: "there is no convolution or dense layer"},
		{Settings: Settings{Layers: []Layer{{"block", "f32"}, {"*", "bf16"}}}, want: `layers has "block", but other entries win`},
		{Settings: Settings{Type: "int8", Ranges: map[string]lowp.Range{"imgae": {Max: 1}}}, want: `did you mean "image"?`},
		{Settings: Settings{Type: "int8", Ranges: map[string]lowp.Range{"block.conv": {Max: 1}}}, want: `whose result is "block.bn"`},
		{Settings: Settings{Type: "int8", Ranges: map[string]lowp.Range{"image": {Min: 2, Max: 1}}}, want: "want the least value and then"},
		{Settings: Settings{Type: "bf16", Calibration: data(1)}, want: "sample data has no effect"},
		{Settings: Settings{Type: "int8", FP8: FP8{Margin: 1}}, want: "the fp8 settings have no effect"},
		{Settings: Settings{Type: "int8", Autocast: &Autocast{}}, want: "autocast needs the precision f16 or bf16"},
		{Settings: Settings{Type: "f16", Autocast: &Autocast{MaxOutput: 9}}, want: "maxOutput is measured on sample data"},
		{Settings: Settings{Type: "f16", Autocast: &Autocast{ExcludeLayers: []string{"head"}}}, want: "found in no layer's name"},
		{Settings: Settings{Type: "int8", Budget: &Budget{Atol: 1}}, want: "a budget is met on sample data"},
		{Settings: Settings{Type: "bf16", Chosen: &Choice{}}, want: "that of another network or precision"},
	} {
		if _, _, err := lower(t, c.net, c.Settings); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestOverflowNamesTheFirstLayer(t *testing.T) {
	for _, c := range []struct {
		weight     string
		gain, data float64
		want       string
	}{
		{"block.conv.weight", 5e4, 10, `layer "block.conv": f16 overflows: its output, after "block.relu", reaches`},
		{"fc.weight", 1e5, 100, `layer "fc": f16 overflows: its output reaches`},
		{"fc.weight", 1, 1e6, `layer "stem": f16 overflows: its input "image" reaches`},
		{"block.bn.weight", 1e6, 1, `layer "block.conv": f16 overflows: its weight "block.conv.weight", with "block.bn" folded in, reaches`},
	} {
		network := net{gains: map[string]float64{c.weight: c.gain}}
		l, _, err := lower(t, network, Settings{Type: "f16", Calibration: data(c.data)})
		if !errors.Is(err, ErrOverflow) || !strings.HasPrefix(err.Error(), c.want) || l == nil || !lowp.Used(l.Rewritten) {
			t.Errorf("got %v, want the graphs and %s", err, c.want)
		}
		if _, _, err := lower(t, network, Settings{Type: "bf16"}); err != nil {
			t.Errorf("bf16 has the range of f32, but gives %v", err)
		}
	}
}

func TestBF16CannotHoldTheLeastF32(t *testing.T) {
	n := nn.New("net", weights.Map(map[string]*tensor.Tensor{"fc.weight": tensor.From([]float32{1, -math.MaxFloat32}, 1, 2)}))
	n.Output("y", n.Add("fc", op.Dense{Units: 1}, n.Input("x", tensor.F32, 1, 2)))
	_, err := Lower(t.Context(), netgraph.Of(n), Settings{Type: "bf16"}, Reporter{})
	const want = `layer "fc": bf16 overflows: its weight "fc.weight" reaches 3.40282e+38, and bf16 holds up to 3.38953e+38; hold the layer to f32`
	if fmt.Sprint(err) != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestStatedRangesWin(t *testing.T) {
	stated := lowp.Range{Min: -8, Max: 8}
	l, _, err := lower(t, net{}, Settings{Type: "int8", Calibration: data(1), Ranges: map[string]lowp.Range{"image": stated}})
	if err != nil {
		t.Fatal(err)
	}
	i := slices.IndexFunc(l.Rewritten.Nodes, func(n *graph.Node) bool { return lowp.Multiplies(n) > 0 })
	if got, want := l.Rewritten.Nodes[i].Op.(lowp.Layer).Input, lowp.GridFor(lowp.Int8, stated, 0); got != want {
		t.Errorf("the first layer reads the grid %v, want %v", got, want)
	}
}

// A layer has to get what the search measured when the choice is pinned.
func TestPinnedBudgetBuildsTheSameGraph(t *testing.T) {
	var c Calibration
	for seed := range uint64(40) {
		c.Samples.Values = append(c.Samples.Values, map[string]*tensor.Tensor{"image": testnet.Random(seed, -0.5, 1, 3, 8, 8)})
	}
	searched, notices, err := lower(t, net{}, Settings{Type: "int8", Budget: &Budget{Atol: 0.5, Share: 0.8}, Calibration: c})
	if err != nil || !strings.Contains(notices, "the budget is met") || !lowp.Used(searched.Rewritten) {
		t.Fatalf("got %v and the notices %q", err, notices)
	}
	pinned := Settings{Ranges: searched.Choice.Ranges}
	for _, n := range searched.Simplified.Nodes {
		if n.Precision != "" {
			pinned.Layers = append(pinned.Layers, Layer{n.Name, n.Precision})
		}
	}
	again, _, err := lower(t, net{}, pinned)
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(spell(t, searched.Rewritten), spell(t, again.Rewritten)); diff != "" {
		t.Error(diff)
	}
}
