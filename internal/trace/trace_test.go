package trace

import (
	"fmt"
	"math"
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
	"github.com/kiln-engine/kiln/internal/precision"
	"github.com/kiln-engine/kiln/internal/retype"
	"github.com/kiln-engine/kiln/internal/testnet"
)

const width, depth = 16, 12

// fault changes the tower.
type fault struct {
	epsilon map[string]float64 // By BatchNorm.
	scale   map[string]float32 // By weight.
}

// tower is a stack of residual blocks: conv, bn, add and relu.
func tower(t *testing.T, f fault) (*Network, []*tensor.Tensor) {
	t.Helper()
	w, groups := map[string]*tensor.Tensor{}, map[string]string{}
	add := func(name string, scale, low float32, shape ...int) {
		w[name] = testnet.Random(uint64(len(w)), low, shape...)
		if by, ok := f.scale[name]; ok {
			scale *= by
		}
		for i, v := range tensor.Data[float32](w[name]) {
			w[name].SetFloat(i, float64(v*scale))
		}
	}
	for i := range depth {
		add(fmt.Sprint("b", i, ".conv.weight"), 0.2, -0.5, width, width, 3, 3)
		add(fmt.Sprint("b", i, ".bn.weight"), 1, 0.5, width)
		add(fmt.Sprint("b", i, ".bn.bias"), 1, -0.5, width)
		add(fmt.Sprint("b", i, ".bn.running_mean"), 1, -0.5, width)
		add(fmt.Sprint("b", i, ".bn.running_var"), 1, 0.5, width)
	}
	n := nn.New("tower", weights.Map(w))
	n.Dim("batch", nn.Range{Min: 1, Opt: 1, Max: 4})
	x := n.Input("x", tensor.F32, "batch", width, 4, 4)
	for i := range depth {
		name, norm := fmt.Sprint("b", i), op.BatchNorm{}
		if epsilon, ok := f.epsilon[name+".bn"]; ok {
			norm.Epsilon = &epsilon
		}
		b := n.Group(name)
		y := b.Add("bn", norm, b.Add("conv", op.Conv{Filters: width, Kernel: op.Ints{3}, Pad: op.Ints{1}}, x))
		x = b.Add("", op.ReLU, b.Add("", op.Add, x, y))
		groups[name] = x.Name()
	}
	n.Output("y", x)
	if err := n.Err(); err != nil {
		t.Fatal(err)
	}
	return &Network{Graph: netgraph.Of(n), Groups: groups, Threads: 1}, []*tensor.Tensor{testnet.Random(99, -0.5, 2, width, 4, 4)}
}

// activations returns what the slow reference makes of each layer.
func activations(t *testing.T, n *Network, in []*tensor.Tensor) map[string]*tensor.Tensor {
	t.Helper()
	all := map[string]*tensor.Tensor{n.Graph.Inputs[0].Name: in[0]}
	if _, err := n.Graph.Reference(in, func(node *graph.Node, out []*tensor.Tensor) { all[node.Name] = out[0] }); err != nil {
		t.Fatal(err)
	}
	return all
}

// lowered returns n's graph as an engine in a format would hold it. Stated ranges replace those of in.
func lowered(t *testing.T, n *Network, in []*tensor.Tensor, f lowp.Format, stated map[string]lowp.Range) *graph.Graph {
	t.Helper()
	ranges := map[string]lowp.Range{}
	for name, values := range activations(t, n, in) {
		for _, v := range floats(values) {
			ranges[name] = ranges[name].Union(lowp.Range{Min: v, Max: v})
		}
		if r, ok := stated[name]; ok {
			ranges[name] = r
		}
	}
	g := n.Graph.Clone()
	if err := passes.Simplify(g); err != nil {
		t.Fatal(err)
	}
	g.NameTensors()
	for _, node := range g.Nodes {
		if f.Low() && retype.Gains(node, f) {
			node.Precision = string(f)
		}
	}
	if err := retype.Rewrite(g, retype.Scales{Ranges: ranges}); err != nil {
		t.Fatal(err)
	}
	return g
}

func always(answer bool) func(_, _ *tensor.Tensor) bool {
	return func(_, _ *tensor.Tensor) bool { return answer }
}

// blames checks that just the steps of the given layers diverge, and that the report's error holds text.
func blames(t *testing.T, r *Report, err error, text string, layers ...string) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, s := range r.Steps {
		if s.State == Diverges {
			got = append(got, s.Main.Name)
		}
	}
	if fmt.Sprint(got) != fmt.Sprint(layers) || !strings.Contains(fmt.Sprint(r.Err("net")), text) {
		t.Errorf("blames %q, want %q with %q:\n%v%v", got, layers, text, r, r.Err("net"))
	}
}

func TestASoundEngineHasNoLayerToBlameEvenIfItsOutputIsRefused(t *testing.T) {
	n, in := tower(t, fault{})
	for _, f := range []lowp.Format{lowp.F32, lowp.BF16, lowp.F16, lowp.Int8} {
		r, err := n.Engine(t.Context(), lowered(t, n, in, f, nil), in, always(false))
		blames(t, r, err, "")
		if last := r.Steps[len(r.Steps)-1]; f.Low() && last.Error.Relative < 1.5*last.Own.Relative {
			t.Errorf("%s: the error does not grow, so this shows little:\n%v", f, r)
		}
	}
}

func TestOverflowIsTracedToItsLayer(t *testing.T) {
	n, in := tower(t, fault{scale: map[string]float32{"b4.bn.weight": 1e5}})
	r, err := n.Engine(t.Context(), lowered(t, n, in, lowp.F16, nil), in, always(true))
	blames(t, r, err, `"b4.relu#1" overflows f16`, "b4.conv")
	if next := r.Steps[5]; next.State != Lost {
		t.Errorf("the next step does not inherit:\n%v", r)
	}
	r, err = n.Engine(t.Context(), lowered(t, n, in, lowp.BF16, nil), in, always(false))
	blames(t, r, err, "")
}

func TestABadRangeIsTracedToItsLayer(t *testing.T) {
	n, in := tower(t, fault{})
	for text, most := range map[string]float32{"clips": 0.5, "is too wide": 1000} {
		g := lowered(t, n, in, lowp.Int8, map[string]lowp.Range{"b6.relu#1": {Max: most}})
		r, err := n.Engine(t.Context(), g, in, always(false))
		blames(t, r, err, text, "b6.conv")

		r, err = n.Engine(t.Context(), g, in, always(true))
		if blames(t, r, err, ""); r.Steps[6].State != Noisy {
			t.Errorf("with good outputs, the step is not marked as noisy:\n%v", r)
		}
	}
}

func TestRoundingThatTheModelAsksForIsNoError(t *testing.T) {
	n := nn.New("aware", weights.Map(map[string]*tensor.Tensor{"levels": tensor.From([]int8{1, -2, 3, 4, -5, 6, 7, 8}, 1, 8)}))
	scale := n.Add("scale", op.Constant{Value: op.Numbers{0.5}}) // So coarse that it would be blamed.
	x := n.Add("act", op.ReLU, n.Input("x", tensor.F32, 2, 8))
	x = n.Add("dq", op.Dequantize{}, n.Add("q", op.Quantize{}, x, scale), scale)
	levels := n.Add("levels", op.Parameter{Shape: tensor.Shape{1, 8}, Type: tensor.I8})
	n.Output("y", n.Add("fc", op.Dense{Units: 1}, x, n.Add("weight", op.Dequantize{}, levels, scale)))
	if err := n.Err(); err != nil {
		t.Fatal(err)
	}
	engine, err := precision.Lower(t.Context(), netgraph.Of(n), precision.Settings{Name: "int8", Type: "int8"}, precision.Reporter{})
	if err != nil || !lowp.Used(engine.Rewritten) {
		t.Fatalf("got error %v, want an engine in int8", err)
	}
	net := &Network{Graph: netgraph.Of(n)}
	r, err := net.Engine(t.Context(), engine.Rewritten, []*tensor.Tensor{testnet.Random(2, 0, 2, 8)}, always(false))
	blames(t, r, err, "")
}

func TestEachWrongEpsilonIsTracedToItsNorm(t *testing.T) {
	large := map[string]float32{"b8.bn.running_var": 1000, "b8.conv.weight": 30} // Its error is under the usual limit.
	right, in := tower(t, fault{scale: large})
	saved := weights.Map(activations(t, right, in))
	r, err := right.Saved(t.Context(), "saved", saved, in)
	blames(t, r, err, "")

	wrong, _ := tower(t, fault{scale: large, epsilon: map[string]float64{"b2.bn": 1e-3, "b8.bn": 1e-3}})
	r, err = wrong.Saved(t.Context(), "saved", saved, in)
	blames(t, r, err, "it would agree with epsilon: 1e-05", "b2.bn", "b8.bn")
}

func TestActivationsInAHalfTypeAreAllowedTheirRounding(t *testing.T) {
	n, in := tower(t, fault{})
	saved := activations(t, n, in)
	for name, values := range saved {
		saved[name] = values.Convert(tensor.BF16)
	}
	r, err := n.Saved(t.Context(), "saved", weights.Map(saved), in)
	blames(t, r, err, "")

	wrong, _ := tower(t, fault{scale: map[string]float32{"b3.conv.weight": 1.2}})
	r, err = wrong.Saved(t.Context(), "saved", weights.Map(saved), in)
	blames(t, r, err, "", "b3.conv")
}

func TestCancellationIsNoFault(t *testing.T) {
	n := nn.New("norm", weights.Map(map[string]*tensor.Tensor{"norm.weight": testnet.Random(1, 0.5, 64), "norm.bias": testnet.Random(2, 0, 64)}))
	n.Output("y", n.Add("norm", op.LayerNorm{}, n.Add("shift", op.Affine{Shift: 100}, n.Input("x", tensor.F32, 2, 64))))
	net, in := &Network{Graph: netgraph.Of(n)}, []*tensor.Tensor{testnet.Random(3, 0, 2, 64)}
	saved := activations(t, net, in)
	// Another framework's norm sees its input as rounded otherwise.
	for i, v := range floats(saved["shift"]) {
		saved["shift"].SetFloat(i, float64(math.Nextafter32(v, float32(i%2*1000))))
	}
	r, err := net.Saved(t.Context(), "saved", weights.Map(saved), in)
	if blames(t, r, err, ""); r.Steps[1].Own.Relative < 10*plainLimit {
		t.Errorf("the norm magnifies nothing, so this shows little:\n%v", r)
	}
}

func TestSavedNamesThatMeanAnotherTensor(t *testing.T) {
	n, in := tower(t, fault{})
	saved := activations(t, n, in)
	saved["b1.conv"] = saved["b2.conv"] // Its reader agrees.
	r, err := n.Saved(t.Context(), "saved", weights.Map(saved), in)
	if blames(t, r, err, ""); !strings.Contains(r.String(), `"b1.conv" differs from what is saved`) {
		t.Errorf("the namesake is not reported:\n%v", r)
	}

	last := fmt.Sprint("b", depth-1)
	saved[last] = saved["b0.relu#1"]
	r, err = n.Saved(t.Context(), "saved", weights.Map(saved), in)
	blames(t, r, err, "the module does more after that", last)
}

func TestAConvolutionWithItsNormFoldedInIsComparedWithTheNorm(t *testing.T) {
	n, in := tower(t, fault{})
	all := activations(t, n, in)
	folded := &Network{Graph: lowered(t, n, in, lowp.F32, nil)}
	for _, node := range folded.Graph.Nodes {
		node.Out[0].Name = node.Name
	}
	// In the order of calling, as a file holds them.
	r, err := folded.Saved(t.Context(), "saved", ordered{all, []string{"b0.conv", "b0.bn", "b1.conv", "b1.bn"}}, in)
	if blames(t, r, err, ""); len(r.Steps) != 2 || !strings.Contains(r.String(), "b0.conv with b0.bn, b1.conv with b1.bn") {
		t.Errorf("the folds are not followed:\n%v", r)
	}
}

type ordered struct {
	tensors map[string]*tensor.Tensor
	names   []string
}

func (o ordered) Read(i int) (*tensor.Tensor, error) { return o.tensors[o.names[i]], nil }

func (o ordered) Entries() (entries []weights.Entry) {
	for _, name := range o.names {
		entries = append(entries, weights.Entry{Name: name})
	}
	return entries
}

func TestMatch(t *testing.T) {
	n := nn.New("names", nil)
	x := n.Input("x", tensor.F32, 4)
	for _, name := range []string{"a.relu#1", "a.relu#2", "b.relu#1", "b.relu#2", "c.act", "c.act_1", "d.inner", "e.relu#1"} {
		x = n.Add(name, op.ReLU, x)
	}
	n.Output("y", n.Add("split", op.Split{Parts: 2}, x))
	net := &Network{Graph: netgraph.Of(n), Groups: map[string]string{"a": "a.relu#2"}}
	pairs := [][2]string{
		{"a.relu#1", "a.relu#1"}, {"a.relu#2", "a.relu#2"}, {"a", "a.relu#2"},
		{"b.relu", ""}, // One call, but two layers.
		{"c.act#1", "c.act"}, {"c.act#2", "c.act_1"}, {"d", "d.inner"},
		{"e.relu", "e.relu#1"}, {"e", ""}, // It may do more than its last layer.
		{"split", "split"}, {"split:1", "split:1"}, {"split:2", ""},
	}
	var names []string
	for _, pair := range pairs {
		names = append(names, pair[0])
	}
	for i, v := range net.match(names) {
		got := ""
		if v != nil {
			got = v.Name
		}
		if got != pairs[i][1] {
			t.Errorf("%s: got layer %q, want %q", names[i], got, pairs[i][1])
		}
	}
}
