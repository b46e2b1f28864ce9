package cue

import (
	"bytes"
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines"
	"github.com/kiln-engine/kiln/engines/builder"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/accuracy"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/netgraph"
)

func loadZoo(t testing.TB, model string) (*Model, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	text := fmt.Sprintf("import %q\nmodels: m: zoo.%s\n", importRoot+"/zoo", model)
	if strings.Contains(model, "blocks.") {
		text = fmt.Sprintf("import %q\nmodels: m: %s\n", importRoot+"/blocks", model)
	}
	if err := os.WriteFile("m.cue", []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	m, err := Load("m.cue", Options{})
	if err != nil {
		return nil, err
	}
	return m.Models[0], nil
}

// zooGraph defines a model without weights.
func zooGraph(t *testing.T, model string) (*Model, *graph.Graph) {
	t.Helper()
	m, err := loadZoo(t, model)
	if err != nil {
		t.Fatal(err)
	}
	n, err := m.Network(nil)
	if err != nil {
		t.Fatal(err)
	}
	return m, netgraph.Of(n)
}

// wantedWeights gives the shape of each tensor that g cannot do without, which leaves out biases that are optional.
func wantedWeights(g *graph.Graph) map[string]tensor.Shape {
	shapes := map[string]tensor.Shape{}
	for _, n := range g.Nodes {
		for _, v := range n.In {
			if v != nil && v.Const != nil && v.Const.Key != "" {
				shapes[v.Const.Key] = v.Const.Shape
			}
		}
	}
	return shapes
}

func outputShapes(g *graph.Graph) string {
	var outputs []string
	for _, out := range g.Outputs {
		outputs = append(outputs, fmt.Sprintf("%s %v", out.Name, strings.ReplaceAll(out.Value.Dims.String(), " ", "")))
	}
	return strings.Join(outputs, ", ")
}

// The counts are the values in PyTorch's checkpoints, less biases and BatchNorm's statistics.
func TestZooSizes(t *testing.T) {
	const logits, detections = "logits 1x1000", "boxes 1x300x4, scores 1x300, classes 1x300, count 1"
	for _, c := range []struct {
		model, outputs string
		parameters     int
	}{
		{`#LeNet`, "logits 1x10", 61_470},
		{`#AlexNet`, logits, 61_090_496},
		{`#SqueezeNet & {#with: version: "1.0"}`, logits, 1_244_448},
		{`#SqueezeNet & {#with: version: "1.1"}`, logits, 1_231_552},
		{`#ResNet & {#with: depth: 18}`, logits, 11_683_712},
		{`#ResNet & {#with: depth: 50}`, logits, 25_529_472},
		{`#ResNet & {#with: {depth: 34}}`, logits, 21_788_160},
		{`#ResNet & {#with: {depth: 101}}`, logits, 44_495_488},
		{`#ResNet & {#with: {depth: 152}}`, logits, 60_116_096},
		{`#DenseNet & {#with: {depth: 121}}`, logits, 7_936_032},
		{`#DenseNet & {#with: {depth: 161}}`, logits, 28_570_032},
		{`#DenseNet & {#with: {depth: 169}}`, logits, 14_069_280},
		{`#DenseNet & {#with: {depth: 201}}`, logits, 19_898_400},
		{`#VGG & {#with: {depth: 11}}`, logits, 132_851_392},
		{`#VGG & {#with: {depth: 13}}`, logits, 133_035_712},
		{`#VGG & {#with: {depth: 16}}`, logits, 138_344_128},
		{`#VGG & {#with: {depth: 19}}`, logits, 143_652_544},
		{`#VGG & {#with: {depth: 11, batchNorm: true}}`, logits, 132_854_144},
		{`#VGG & {#with: {depth: 13, batchNorm: true}}`, logits, 133_038_656},
		{`#VGG & {#with: {depth: 16, batchNorm: true}}`, logits, 138_348_352},
		{`#VGG & {#with: {depth: 19, batchNorm: true}}`, logits, 143_658_048},
		{`#MobileNetV2`, logits, 3_486_816},
		{`#UNet`, "logits 1x2x256x256", 31_030_848},
		{`#YOLOv5`, detections, 7_225_138},
		{`#ViT`, logits, 86_463_744},
		{`#DistilBERT`, "logits batchx2", 66_902_784},
	} {
		t.Run(c.model, func(t *testing.T) {
			_, g := zooGraph(t, c.model)
			parameters := 0
			for key, shape := range wantedWeights(g) {
				if !strings.HasSuffix(key, ".bias") && !strings.Contains(key, ".running_") {
					parameters += shape.Len()
				}
			}
			if got := outputShapes(g); got != c.outputs || parameters != c.parameters {
				t.Errorf("got %s with %d parameters, want %s with %d", got, parameters, c.outputs, c.parameters)
			}
		})
	}
}

func TestZooDefaultsGiveWay(t *testing.T) {
	const resnet = "#ResNet & {#with: depth: 18} & "
	for _, c := range []struct{ model, outputs, dims string }{
		{resnet + `{#with: {classes: 7, batch: 4, channels: 1, size: [96, 64]}}`, "logits 4x7", "[]"},
		{resnet + `{#with: batch: "n", dims: n: max: 32}`, "logits nx1000", "[n:1/1/32]"},
		{resnet + `{#with: size: "side", dims: side: max: 128}`, "logits 1x1000", "[side:64/128/128]"},
		{resnet + `{inputs: image: shape: ["batch", 3, 64, 96], outputs: ["layer4"]}`, "layer4 batchx512x2x3", "[batch:1/1/8]"},
		{resnet + `{inputs: image: {format: "channelsLast", image: resize: 232}}`, "logits 1x1000", "[]"},
		{resnet + `{outputs: features: from: "avgpool"}`, "features 1x512x1x1", "[]"},
		{resnet + `{outputs: {logits: {}, features: from: "avgpool"}}`, "logits 1x1000, features 1x512x1x1", "[]"},
		{resnet + `{edit: fc: units: 3, append: [{name: "p", op: "softmax"}], outputs: ["p"]}`, "p 1x3", "[]"},
		{`#UNet & {#with: {size: ["h", "w"], width: 4}, dims: h: min: 512, outputs: ["logits"]}`, "logits 1x2xhxw", "[h:512/512/1024 w:16/256/1024]"},
		{`#YOLOv5 & {#with: {classes: 3, size: [64, 96]}, outputs: ["all_boxes", "all_scores"]}`, "all_boxes 1x378x4, all_scores 1x378x3", "[]"},
		{`#YOLOv5 & {#with: max: 5, outputs: boxes: {}}`, "boxes 1x5x4", "[]"},
		{`#YOLOv5 & {#with: size: ["h", 64], dims: h: opt: 96, inputs: image: image: pad: 0, outputs: ["count"]}`, "count 1", "[h:32/96/1280]"},
		{`#ViT & {#with: {depth: 1, batch: "batch", size: 384}}`, "logits batchx1000", "[batch:1/1/8]"},
		{`#DistilBERT & {#with: depth: 1}`, "logits batchx2", "[batch:1/1/8 tokens:1/128/512]"},
		{`#DistilBERT & {#with: {depth: 1, classes: 0}, dims: tokens: max: 64}`, "hidden batchxtokensx768", "[batch:1/1/8 tokens:1/64/64]"},
		{`#DistilBERT & {#with: depth: 1, inputs: input_ids: {shape: [2, 16], type: "i32"}, outputs: ["hidden"]}`, "hidden 2x16x768", "[]"},
	} {
		t.Run(c.model, func(t *testing.T) {
			m, g := zooGraph(t, c.model)
			var dims []string
			for _, d := range m.Dims {
				dims = append(dims, fmt.Sprintf("%s:%d/%d/%d", d.Name, d.Min, d.Opt, d.Max))
			}
			if got := outputShapes(g); got != c.outputs || fmt.Sprint(dims) != c.dims {
				t.Errorf("got %s and %v, want %s and %s", got, dims, c.outputs, c.dims)
			}
		})
	}
}

func TestZooRefusesWrongParameters(t *testing.T) {
	cases := map[string]string{
		"#ResNet":                           "parameter depth is missing",
		"#ResNet & {#with: depth: 20}":      "parameter depth is 20, want one of 18, 34, 50, 101, 152",
		"#YOLOv5 & {#with: epsilon: -1}":    "parameter epsilon is -1",
		"#AlexNet & {#with: size: 0}":       "parameter size is 0",
		"#LeNet & {weight: \"lenet.wts\"}":  `unknown field "weight"`,
		"#Recommender & {#with: axes: 1}":   `unknown parameter "axes"`,
		"#DenseNet & {#with: detph: 121}":   `did you mean "depth"?`,
		"#VGG & {#with: {depth: 11, a: 1}}": `unknown parameter "a"`,
	}
	for _, name := range strings.Fields("LeNet AlexNet SqueezeNet ResNet MobileNetV2 UNet YOLOv5 ViT DistilBERT") {
		cases["#"+name+" & {#with: clases: 3}"] = `unknown parameter "clases"; did you mean "classes"?`
	}
	for model, want := range cases {
		t.Run(model, func(t *testing.T) {
			if _, err := loadZoo(t, model); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want an error with %s", err, want)
			}
		})
	}
}

// seededWeights keeps the signal's size from layer to layer.
func seededWeights(shapes map[string]tensor.Shape) weights.Source {
	tensors := map[string]*tensor.Tensor{}
	for key, shape := range shapes {
		low, high := 0.5, 1.5
		if strings.HasSuffix(key, "bias") || strings.HasSuffix(key, "mean") {
			low, high = -0.2, 0.2
		} else if len(shape) > 1 {
			high = math.Sqrt(4 * float64(shape[0]) / float64(shape.Len()))
			low = -high
		}
		tensors[key] = seededTensor(key, tensor.F32, shape, low, high)
	}
	return weights.Map(tensors)
}

func seededTensor(seed string, dtype tensor.DType, shape tensor.Shape, low, high float64) *tensor.Tensor {
	h := fnv.New64a()
	h.Write([]byte(seed))
	r, x := rand.New(rand.NewPCG(h.Sum64(), 0)), tensor.New(dtype, shape...)
	for i := range shape.Len() {
		x.SetFloat(i, low+(high-low)*r.Float64())
	}
	return x
}

func TestTinyZooMatchesReference(t *testing.T) {
	for _, model := range []string{
		`#LeNet & {#with: {batch: 2, pool: "avg"}}`,
		`#SqueezeNet & {#with: {size: 35, classes: 5}}`,
		`#MobileNetV2 & {#with: {size: 16, classes: 5}}`,
		`#UNet & {#with: {size: [19, 22], width: 2}}`,
		`#UNet & {#with: {size: 32, width: 2, bilinear: true}}`,
		`#YOLOv5 & {#with: {size: [32, 64], width: 0.0625, classes: 2}, outputs: ["all_boxes", "all_scores"]}`,
		`#ViT & {#with: {batch: 2, size: 12, patch: 4, width: 24, heads: 3, depth: 2, classes: 5}}`,
		`#DistilBERT & {#with: {batch: 3, tokens: 7, vocabulary: 11, width: 24, heads: 2, depth: 2}}`,
		`{inputs: x: shape: [2, 5, 8], outputs: ["head"], layers: [
			blocks.#TransformerLayer & {name: "layer", #with: {width: 8, heads: 2, causal: true, activation: "relu"}},
			blocks.#NormMLP & {name: "mlp", #with: width: 6},
			blocks.#NormLinear & {name: "head", #with: units: 3}]}`,
	} {
		t.Run(model[:24], func(t *testing.T) {
			m, g := zooGraph(t, model)
			n, err := m.Network(seededWeights(wantedWeights(g)))
			if err != nil {
				t.Fatal(err)
			}
			inputs := map[string]*tensor.Tensor{}
			for _, in := range g.Inputs {
				inputs[in.Name] = seededTensor(in.Name, in.Type, in.Opt().Shape, 0, 4)
			}
			want, err := accuracy.SlowReference(netgraph.Of(n), nil)(t.Context(), inputs)
			if err != nil {
				t.Fatal(err)
			}
			built, err := builder.Build(t.Context(), n, builder.Options{Portable: true})
			if err != nil {
				t.Fatal(err)
			}
			var file bytes.Buffer
			if _, err := built.WriteTo(&file); err != nil {
				t.Fatal(err)
			}
			engine, err := engines.LoadBytes(file.Bytes(), engines.Notify(func(string) {}))
			if err != nil {
				t.Fatal(err)
			}
			defer engine.Close()
			got, err := engine.Run(t.Context(), inputs)
			if err != nil {
				t.Fatal(err)
			}
			for _, out := range m.Outputs {
				if c, err := accuracy.Compare(got[out.Name], want[out.Name], accuracy.Tolerance{OfLargest: 1e-4}); err != nil || !c.OK() {
					t.Errorf("%s: %+v, %v", out.Name, c, err)
				}
			}
		})
	}
}

func BenchmarkLoadZoo(b *testing.B) {
	for _, model := range []string{"#LeNet", "#ResNet & {#with: depth: 152}", "#DenseNet & {#with: depth: 201}", "#YOLOv5", "#ViT"} {
		b.Run(strings.Fields(model)[0], func(b *testing.B) {
			for b.Loop() {
				if _, err := loadZoo(b, model); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
