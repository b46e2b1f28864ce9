package cue

import (
	"testing"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/passes"
	"github.com/kiln-engine/kiln/internal/trace"
)

// A pass that leaves a layer's name on another tensor would have a trace blame a sound layer.
func TestSimplifiedZooIsTracedWithoutBlame(t *testing.T) {
	for _, model := range []string{
		`#SqueezeNet & {#with: {size: 35, classes: 5}}`,
		`#UNet & {#with: {size: [19, 22], width: 2}}`,
		`#YOLOv5 & {#with: {size: [32, 64], width: 0.0625, classes: 2}, outputs: ["all_boxes", "all_scores"]}`,
		`#ViT & {#with: {batch: 2, size: 12, patch: 4, width: 24, heads: 3, depth: 2, classes: 5}}`,
		`#DistilBERT & {#with: {batch: 3, tokens: 7, vocabulary: 11, width: 24, heads: 2, depth: 2}}`,
	} {
		t.Run(model[:5], func(t *testing.T) {
			m, g := zooGraph(t, model)
			n, err := m.Network(seededWeights(wantedWeights(g)))
			if err != nil {
				t.Fatal(err)
			}
			var in []*tensor.Tensor
			for _, port := range g.Inputs {
				in = append(in, seededTensor(port.Name, port.Type, port.Opt().Shape, 0, 4))
			}
			network, simplified, places := trace.Network{Graph: netgraph.Of(n), Threads: 1}, netgraph.Of(n), m.Places()
			for _, node := range network.Graph.Nodes {
				if places[node.Name].Pos.Line == 0 {
					t.Errorf("layer %q has no place", node.Name)
				}
			}
			if err := passes.Simplify(simplified); err != nil {
				t.Fatal(err)
			}
			r, err := network.Engine(t.Context(), simplified, in, func(_, _ *tensor.Tensor) bool { return false })
			if err != nil {
				t.Fatal(err)
			}
			if len(r.Steps) < len(simplified.Nodes)/2 || r.First() != nil {
				t.Errorf("want most of %d nodes compared, and none blamed:\n%v", len(simplified.Nodes), r)
			}
		})
	}
}
