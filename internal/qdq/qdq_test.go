package qdq

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/observe"
	"github.com/kiln-engine/kiln/internal/onnx"
	"github.com/kiln-engine/kiln/internal/passes"
	"github.com/kiln-engine/kiln/internal/tensorfile"
	"github.com/kiln-engine/kiln/internal/testnet"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func rewrite(t *testing.T, g *graph.Graph) ([]string, error) {
	t.Helper()
	if err := passes.Simplify(g); err != nil {
		t.Fatal(err)
	}
	if g.NameTensors(); !Has(g) {
		t.Fatal("the graph is not found to be quantised")
	}
	return Rewrite(g)
}

func count[T op.Operator](g *graph.Graph) (n int) {
	for range graph.Find[T](g) {
		n++
	}
	return n
}

// checkOutput runs g on the reference and on the kernels.
func checkOutput(t *testing.T, g *graph.Graph, in, want *tensor.Tensor) {
	t.Helper()
	fast, _, err := must(observe.New(g, nil, 1)).Run(t.Context(), []*tensor.Tensor{in})
	if err != nil {
		t.Fatal(err)
	}
	for _, got := range []*tensor.Tensor{must(g.Reference([]*tensor.Tensor{in}, nil))[0], fast[0]} {
		for i := range want.Len() {
			if !(math.Abs(got.Float(i)-want.Float(i)) < 1e-4) {
				t.Fatalf("element %d is %v, want %v", i, got.Float(i), want.Float(i))
			}
		}
	}
}

// testdata/make.py writes these files with ONNX Runtime's quantize_static.
func TestAgreesWithONNXRuntime(t *testing.T) {
	for _, name := range []string{"u8", "i8"} {
		t.Run(name, func(t *testing.T) {
			file := must(onnx.Open("testdata/" + name + ".onnx"))
			defer func() { _ = file.Close() }()
			g := netgraph.Of(must(file.Import(onnx.Options{})).Network())
			if notices, err := rewrite(t, g); err != nil || notices != nil {
				t.Fatal(notices, err)
			}
			if layers, left := count[lowp.Layer](g), count[op.Quantize](g)+count[op.Dequantize](g); layers != 4 || left != 0 {
				t.Errorf("got %d int8 layers and %d quantising nodes, want 4 and 0", layers, left)
			}
			if rounds := count[lowp.Round](g); rounds != 7 {
				t.Errorf("got %d roundings, want 7: none after a pool or a reshape", rounds)
			}
			read := func(name string) *tensor.Tensor {
				return must(tensorfile.Read("testdata/"+name+".npy", tensorfile.Want{}))
			}
			checkOutput(t, g, read("image"), read(name))
		})
	}
}

// builder makes a graph whose input is 2 x 6 x 4 x 4.
type builder struct{ *graph.Graph }

func (b builder) add(o op.Operator, in ...*graph.Value) *graph.Value {
	return must(b.Add(fmt.Sprint("n", len(b.Nodes)), o, in...)).Out[0]
}

func stored(t *tensor.Tensor) *graph.Value {
	c := &graph.Constant{Type: t.Type(), Shape: t.Shape(), Key: "w", Load: func() (*tensor.Tensor, error) { return t, nil }}
	return c.Value("w")
}

func one[T tensor.Element](x T) *graph.Value { return graph.Literal(tensor.From([]T{x})).Value("c") }

func (b builder) pair(x, scale, zero *graph.Value, axis int) *graph.Value {
	return b.add(op.Dequantize{Axis: &axis}, b.add(op.Quantize{Axis: &axis}, x, scale, zero), scale, zero)
}

func TestForms(t *testing.T) {
	conv, floats := op.Conv{Filters: 5, Kernel: op.Ints{1}}, stored(testnet.Random(1, -0.5, 5, 6, 1, 1))
	perFilter := stored(tensor.From([]float32{.003, .004, .005, .006, .007}, 5)) // The first reaches -128.
	input := func(b builder, x *graph.Value) *graph.Value { return b.pair(x, one[float32](0.01), one[int8](-9), 1) }
	layer := func(scale, zero *graph.Value, axis int) func(builder, *graph.Value) *graph.Value {
		return func(b builder, x *graph.Value) *graph.Value {
			return b.add(conv, input(b, x), b.pair(floats, scale, zero, axis))
		}
	}
	usual := layer(perFilter, stored(tensor.New(tensor.I8, 5)), 0)
	for name, c := range map[string]struct {
		define  func(b builder, x *graph.Value) *graph.Value
		layers  int
		problem string
	}{
		"batchnorm of either sign": {define: func(b builder, x *graph.Value) *graph.Value {
			gains, positive := stored(tensor.From([]float32{-2, 1, 0, 3, -1}, 5)), stored(testnet.Random(2, 0.5, 5))
			return b.add(op.BatchNorm{}, usual(b, x), gains, positive, positive, positive)
		}, layers: 1},
		"u8 weights around 128": {define: layer(one[float32](0.004), one[uint8](128), 1), layers: 1},
		"levels are pooled and reshaped": {define: func(b builder, x *graph.Value) *graph.Value {
			levels := b.add(op.Flatten{}, b.add(op.MaxPool{Kernel: op.Ints{2}}, b.add(op.Quantize{}, x, one[float32](0.01), one[uint8](7))))
			w := b.pair(stored(testnet.Random(3, -0.5, 24, 5)), perFilter, stored(tensor.New(tensor.I8, 5)), -1)
			return b.add(op.MatMul{}, b.add(op.Dequantize{}, levels, one[float32](0.01), one[uint8](7)), w)
		}, layers: 1},
		"the pair differs": {define: func(b builder, x *graph.Value) *graph.Value {
			x = b.add(op.Dequantize{}, b.add(op.Quantize{}, x, one[float32](0.01)), one[float32](0.02), one[uint8](3))
			return b.add(conv, x, b.pair(floats, one[float32](0.004), one[int8](0), 1))
		}, layers: 1},
		"a float layer stays": {define: func(b builder, x *graph.Value) *graph.Value {
			return b.add(op.Add, usual(b, x), b.add(conv, x, floats))
		}, layers: 1, problem: "does not quantise its input"},
		"float weights": {define: func(b builder, x *graph.Value) *graph.Value { return b.add(conv, input(b, x), floats) },
			problem: string(notQuantised)},
		"scales by input channel": {define: layer(stored(testnet.Random(4, 0.1, 6)), stored(tensor.New(tensor.I8, 6)), 1), problem: string(notByFilter)},
		"lopsided weights":        {define: layer(one[float32](0.002), one[uint8](10), 1), problem: string(offCentre)},
	} {
		t.Run(name, func(t *testing.T) {
			g, x := &graph.Graph{}, testnet.Random(5, -0.5, 2, 6, 4, 4)
			in := must(g.AddInput("x", tensor.F32, tensor.DimsOf(2, 6, 4, 4)))
			g.Outputs = []*graph.Output{{Name: "y", Value: c.define(builder{g}, in.Value)}}
			want := must(g.Reference([]*tensor.Tensor{x}, nil))[0]
			pinned := g.Clone()
			notices, err := rewrite(t, g)
			if said := fmt.Sprint(notices, err); (err != nil) != (c.layers == 0) || (said == "[] <nil>") != (c.problem == "") || !strings.Contains(said, c.problem) {
				t.Fatalf("got %s, want %q", said, c.problem)
			}
			if got := count[lowp.Layer](g); got != c.layers {
				t.Errorf("got %d int8 layers, want %d", got, c.layers)
			}
			checkOutput(t, g, x, want)
			for _, n := range pinned.Nodes {
				n.Precision = "f32"
			}
			if _, err := rewrite(t, pinned); err != nil || slices.ContainsFunc(pinned.Nodes, func(n *graph.Node) bool { return lowp.FormatOf(n).Low() }) {
				t.Errorf("layers pinned to f32 were changed (error: %v)", err)
			}
		})
	}
}
