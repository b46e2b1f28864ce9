package cue

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/netgraph"
)

// twin is a user's operator: it has no definition in the schema, and two outputs.
type twin struct {
	Gain  float32 `json:"gain,omitempty"`
	Count int8    `json:"count,omitempty"`
}

func init() { op.Register("twin", twin{}) }

func (twin) Infer(in []op.Info) ([]op.Info, error) { return []op.Info{in[0], in[0]}, nil }
func (twin) Eval(_, _ []*tensor.Tensor) error      { return nil }
func (twin) OutputNames() []string                 { return []string{"left", "right"} }

// loadModel loads a model whose inputs are a and b.
func loadModel(t *testing.T, body string) (*Model, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	text := "models: m: {\ninputs: {a: shape: [1, 2], b: shape: [1, 2]}\n" + body + "\n}"
	if err := os.WriteFile("m.cue", []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	m, err := Load("m.cue", Options{})
	if err != nil {
		return nil, err
	}
	return m.Models[0], nil
}

// wiring lists each node with its attributes, precision and inputs.
func wiring(t *testing.T, m *Model, w weights.Source) []string {
	t.Helper()
	n, err := m.Network(w)
	if err != nil {
		t.Fatal(err)
	}
	var lines []string
	for _, node := range netgraph.Of(n).Nodes {
		_, attrs, _ := graph.EncodeOp(node.Op)
		words := []string{node.Name, string(attrs), node.Precision, "<"}
		for _, v := range node.In {
			switch {
			case v == nil:
				words = append(words, "nil")
			case v.Const != nil:
				words = append(words, "["+v.Const.Key+"]")
			default:
				words = append(words, v.Name)
			}
		}
		lines = append(lines, strings.Join(strings.Fields(strings.Join(words, " ")), " "))
	}
	return lines
}

func TestWiring(t *testing.T) {
	for _, c := range []struct {
		name, body string
		want       []string
	}{
		{"nearest group first, and absolute names", `layers: [
			{name: "r", op: "relu"},
			{name: "g", layers: [
				{name: "early", op: "relu", from: "r"},
				{name: "r", op: "relu"},
				{name: "o", op: "add", from: ["r", "/r", "in", "b"]},
			]},
			{name: "o", op: "add", from: ["g", "g.early"]}]`,
			[]string{"r < a", "g.early < r", "g.r < g.early", "g.o < g.r r r b", "o < g.o g.early"}},
		{"a group's inputs hide the layers before it", `layers: [
			{name: "x", op: "relu"},
			{from: {x: "b", y: "x"}, layers: [{name: "p", op: "relu"}, {layers: [{name: "o", op: "add", from: ["x", "y", "in"]}]}]}]`,
			[]string{"x < a", "p < b", "o < b x p"}},
		{"several outputs, and names that look like picks", `layers: [
			{name: "t", op: "twin", gain: 0.5},
			{name: "/k:0", op: "relu", from: "t:1"},
			{name: "o", op: "add", from: ["t:right", "t", "/k:0"]}]`,
			[]string{`t {"gain":0.5} < a`, "/k:0 < t:1", "o < t:1 t /k:0"}},
		{"an empty group passes its input on", `layers: [{name: "g", from: "b", layers: []}, {name: "o", op: "relu", from: "g"}]`,
			[]string{"o < b"}},
		{"edit and append", `layers: [
			{name: "g", layers: [{name: "fc", op: "dense", units: 3, bias: true}, {op: "relu"}, {name: "bn", op: "batchnorm", affine: false}]},
			{name: "head", op: "dense", units: 9}]
			append: [{name: "o", op: "relu"}]
			edit: {"g.*": {precision: "f32", units: 4}, "g.fc": bias: null, "g.bn": op: "relu", head: weights: "other"}`,
			[]string{`g.fc {"units":4} f32 < a [g.fc.weight]`, "g.relu#1 f32 < g.fc", "g.bn f32 < g.relu#1", `head {"units":9} < g.bn [other.weight]`, "o < head"}},
		{"weight keys", `renameWeights: {separator: "/", names: weight: "kernel"}
			layers: [
			{name: "g", weights: {prefix: "enc", "b.weight": "own"}, layers: [{name: "a", op: "dense", units: 2}, {name: "b", op: "dense", units: 2}]},
			{name: "o", op: "dense", units: 2, weights: weight: key: "tied"}]`,
			[]string{`g.a {"units":2} < a [enc/a/kernel]`, `g.b {"units":2} < g.a [own]`, `o {"units":2} < g.b [tied]`}},
	} {
		t.Run(c.name, func(t *testing.T) {
			m, err := loadModel(t, c.body+"\noutputs: [\"o\"]")
			if err != nil {
				t.Fatal(err)
			}
			if diff := cmp.Diff(c.want, wiring(t, m, nil)); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestUsersOperatorIsCheckedByItsStruct(t *testing.T) {
	_, err := loadModel(t, `layers: [{name: "o", op: "twin", gian: 1, gain: "x", count: 300}], outputs: ["o"]`)
	want := `m.cue:3:34: layer "o": unknown field "gian"; did you mean "gain"?
m.cue:3:49: layer "o": gain is "x", want a number that fits 32 bits
m.cue:3:61: layer "o": count is 300, want an integer that fits 8 bits`
	if diff := cmp.Diff(want, fmt.Sprint(err)); diff != "" {
		t.Error(diff)
	}
}

func TestSettings(t *testing.T) {
	const layers = `layers: [{name: "o", op: "relu"}], outputs: ["o"]` + "\n"
	m, err := loadModel(t, layers+`accuracy: {plain: inputs: {a: "a.npy", b: "b.npy"}, own: {inputs: plain.inputs, tolerance: atol: 0.5}}
		dims: n: {max: 8, multipleOf: 2}`)
	if err != nil {
		t.Fatal(err)
	}
	got := []any{m.Targets, m.Dims, m.Accuracy[0].ToleranceAt(m.Precisions[0]), m.Accuracy[1].ToleranceAt(m.Precisions[0])}
	want := []any{
		[]Target{{Name: "cpu", Backend: "cpu", OptimizationLevel: 3, Precisions: []string{"f32"}}},
		[]Dim{{Name: "n", Min: 2, Opt: 2, Max: 8, MultipleOf: 2}},
		Tolerance{OfLargest: 1e-4}, Tolerance{Atol: 0.5},
	}
	if diff := cmp.Diff(want, got, cmpopts.IgnoreTypes(Pos{})); diff != "" {
		t.Error(diff)
	}
	if m, err = loadModel(t, layers+`precisions: f32: tolerance: rtol: 1e-3, targets: edge: {backend: "cpu", threads: 2, optimizationLevel: 0, workspace: "1.5KiB"}`); err != nil {
		t.Fatal(err)
	}
	got = []any{m.Targets, m.Precisions[0].Tolerance}
	want = []any{[]Target{{Name: "edge", Backend: "cpu", Threads: 2, Workspace: 1536, Precisions: []string{"f32"}}}, Tolerance{Rtol: 1e-3}}
	if diff := cmp.Diff(want, got, cmpopts.IgnoreTypes(Pos{})); diff != "" {
		t.Error(diff)
	}
}

func TestBlocksMakeResNet50(t *testing.T) {
	var networks [][]string
	for _, name := range []string{"resnet50.cue", "resnet50_blocks.cue"} {
		m, err := Load(filepath.Join("testdata", name), Options{})
		if err != nil {
			t.Fatal(err)
		}
		networks = append(networks, wiring(t, m.Models[0], nil))
	}
	if diff := cmp.Diff(networks[0], networks[1]); diff != "" || len(networks[0]) != 176 {
		t.Errorf("%d layers, want 176\n%s", len(networks[0]), diff)
	}
}

func BenchmarkLoad(b *testing.B) {
	for _, name := range []string{"resnet50.cue", "resnet50_blocks.cue"} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				m, err := Load(filepath.Join("testdata", name), Options{})
				if err == nil {
					_, err = m.Models[0].Trace()
				}
				if err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
