package cue

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/precision"
	"github.com/kiln-engine/kiln/internal/testnet"
)

func TestDefaultToleranceIsTheCoarsestFormats(t *testing.T) {
	const layers = `layers: [{name: "o", op: "dense", units: 2}], outputs: ["o"]` + "\n"
	for body, want := range map[string]float64{
		`precisions: f16: {}`:                           0.02,
		`precisions: half: autocast: type: "bf16"`:      0.05,
		`precisions: f16: layers: o: "int8"`:            0.2,
		`precisions: fp8: format: "e5m2"`:               0.3,
		`edit: o: precision: "bf16"`:                    0.05,
		`precisions: int8: tolerance: ofLargest: 0.001`: 0.001,
	} {
		m, err := loadModel(t, layers+body)
		if err != nil || m.Precisions[0].Tolerance != (Tolerance{OfLargest: want}) {
			t.Errorf("%s: got %v and %+v, want %v", body, err, m, want)
		}
	}
}

func TestAnEditsGlobActsAsAGroup(t *testing.T) {
	const layers = `layers: [{name: "g", layers: [{name: "fc", op: "dense", units: 2}, {name: "act", layers: [{op: "relu"}]}, {op: "flatten"}]}]
		outputs: ["g"]` + "\n"
	for body, want := range map[string]string{
		`edit: "g.*": precision: "int8"`:                          "int8,,",
		`edit: "*": precision: "bf16"`:                            "bf16,bf16,",
		`edit: {"*": precision: "f16", "g.fc": precision: "f32"}`: "f32,f16,",
		`edit: "g.act*": precision: "fp8"`:                        `m.cue:5:28: edit "g.act*": precision is "fp8", but there is no convolution or dense layer to take it`,
	} {
		m, err := loadModel(t, layers+body)
		got := fmt.Sprint(err)
		if err == nil {
			n, err := m.Network(nil)
			if err != nil {
				t.Fatal(err)
			}
			var list []string
			for _, node := range netgraph.Of(n).Nodes {
				list = append(list, node.Precision)
			}
			got = strings.Join(list, ",")
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", body, got, want)
		}
	}
}

func TestTransformerBlocksRunInFP8(t *testing.T) {
	t.Chdir(t.TempDir())
	for block, layers := range map[string]int{
		`#NormLinear & {#with: units: 8}`:                                    1,
		`#NormMLP & {#with: width: 8}`:                                       2,
		`#TransformerLayer & {#with: {width: 8, heads: 2}}`:                  6,
		`#TransformerLayer & {#with: {width: 8, heads: 2, normFirst: true}}`: 6,
	} {
		text := fmt.Sprintf(`import "github.com/kiln-engine/kiln/cue/blocks"
			models: m: {inputs: x: shape: [1, 5, 8], layers: [blocks.%s & {name: "b", precision: "fp8"}], outputs: ["b"]}`, block)
		if err := os.WriteFile("m.cue", []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
		manifest, err := Load("m.cue", Options{})
		if err != nil {
			t.Fatal(err)
		}
		m, stored := manifest.Models[0], map[string]*tensor.Tensor{}
		n, err := m.Network(nil)
		if err != nil {
			t.Fatal(err)
		}
		for i, node := range netgraph.Of(n).Nodes {
			for _, v := range node.In {
				if v != nil && v.Const != nil {
					stored[v.Name] = testnet.Random(uint64(i), -0.5, v.Const.Shape...)
				}
			}
		}
		if n, err = m.Network(weights.Map(stored)); err != nil {
			t.Fatal(err)
		}
		x, s := testnet.Random(99, -0.5, 1, 5, 8), m.Settings(m.Precisions[0], PathOf)
		s.Calibration.Samples.Values = []map[string]*tensor.Tensor{{"x": x}}
		l, err := precision.Lower(t.Context(), netgraph.Of(n), s, precision.Reporter{})
		if err != nil {
			t.Fatalf("%s: %v", block, err)
		}
		low := slices.DeleteFunc(slices.Clone(l.Rewritten.Nodes), func(n *graph.Node) bool { return lowp.Multiplies(n) == 0 || lowp.FormatOf(n) != lowp.E4M3 })
		if len(low) != layers {
			t.Errorf("%s has %d layers in fp8, want %d", block, len(low), layers)
		}
		want, err := l.Simplified.Reference([]*tensor.Tensor{x}, nil)
		if err != nil {
			t.Fatal(err)
		}
		got, err := l.Rewritten.Reference([]*tensor.Tensor{x}, nil)
		if err != nil {
			t.Fatal(err)
		}
		var worst, largest float64
		for i := range want[0].Len() {
			w, g := want[0].Float(i), got[0].Float(i)
			worst, largest = max(worst, w-g, g-w), max(largest, w, -w)
		}
		if worst == 0 || !(worst <= m.Precisions[0].Tolerance.OfLargest*largest) {
			t.Errorf("%s is off by %v of %v, want a little", block, worst, largest)
		}
	}
}
