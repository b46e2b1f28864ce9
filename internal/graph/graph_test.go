package graph_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// size gives the length of its input's first axis.
type size struct{}

func (size) Infer(in []op.Info) ([]op.Info, error) {
	return []op.Info{{Type: tensor.I64, Value: tensor.From([]int64{int64(in[0].Shape[0])})}}, nil
}

func (size) Eval(out, in []*tensor.Tensor) error {
	out[0].SetInt(0, int64(in[0].Shape()[0]))
	return nil
}

// zeros has the shape Dims, with its input's value as a further size.
type zeros struct{ Dims tensor.Dims }

func (z zeros) Infer(in []op.Info) ([]op.Info, error) {
	if in[0].Value == nil {
		return nil, op.ErrNeedsValue
	}
	shape, _ := z.Dims.Shape()
	return []op.Info{{Type: tensor.F32, Shape: append(shape, int(in[0].Value.Int(0)))}}, nil
}

func (zeros) Eval(_, _ []*tensor.Tensor) error { return nil }

type net struct {
	*graph.Graph
	t *testing.T
}

func newNet(t *testing.T) net {
	return net{&graph.Graph{Ranges: []graph.Range{
		{Name: "batch", Min: 1, Opt: 1, Max: 8}, {Name: "side", Min: 4, Opt: 8, Max: 16, MultipleOf: 4},
	}}, t}
}

func (n net) input(name string, sizes ...any) *graph.Value {
	n.t.Helper()
	in, err := n.AddInput(name, tensor.F32, tensor.DimsOf(sizes...))
	if err != nil {
		n.t.Fatal(err)
	}
	return in.Value
}

func (n net) add(name string, o op.Operator, in ...*graph.Value) *graph.Value {
	n.t.Helper()
	node, err := n.Add(name, o, in...)
	if err != nil {
		n.t.Fatal(err)
	}
	return node.Out[0]
}

func (n net) output(v *graph.Value) {
	n.Outputs = append(n.Outputs, &graph.Output{Name: v.Name, Value: v})
}

func layers(g *graph.Graph) string {
	var nodes []string
	for _, n := range g.Nodes {
		nodes = append(nodes, strings.Join(n.Layers, "+"))
	}
	return strings.Join(nodes, " ")
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if fmt.Sprint(err) != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestInferenceHoldsOverTheRange(t *testing.T) {
	n := newNet(t)
	x := n.input("x", "batch", 3, "side", 8)
	same := n.add("same", op.MaxPool{Kernel: op.Ints{3}, Stride: op.Ints{1}, Pad: op.Ints{1}}, x)
	half := n.add("half", op.MaxPool{Kernel: op.Ints{2}}, x)
	batch := n.add("batch", size{}, x)
	for v, want := range map[*graph.Value]string{
		same:                                    "batch x 3 x side x 8",
		half:                                    "batch x 3 x ? x 4",
		n.add("mean", op.GlobalAvgPool{}, half): "batch x 3 x 1 x 1",
		n.add("zeros", zeros{tensor.DimsOf("side", 2)}, batch): "side x 2 x batch",
	} {
		if v.Dims.String() != want {
			t.Errorf("%s is %v, want %s", v.Name, v.Dims, want)
		}
	}
	if !x.SameShape(same) || x.SameShape(n.input("at opt only", 1, 3, 8, 8)) {
		t.Error("SameShape must hold in every call")
	}
	five := n.add("five", size{}, n.input("fixed", 5))
	if ten := n.add("ten", op.Add, five, five).Known(); batch.Known() != nil || ten == nil || ten.Int(0) != 10 {
		t.Error("only a value that never changes is known")
	}
	_, err := n.Add("wide", op.MaxPool{Kernel: op.Ints{6}}, x)
	wantError(t, err, "with batch = 1, side = 4: the window spans 6, but the padded input is only 4 across (its spatial size is 4x8)")
	_, err = n.Add("zeros", zeros{tensor.DimsOf("width")}, batch)
	wantError(t, err, `no dimension named "width" is declared`)
}

func TestLateShapesAreFoundAtRunTime(t *testing.T) {
	n := newNet(t)
	y := n.add("relu", op.ReLU, n.add("zeros", zeros{tensor.DimsOf("side")}, n.input("count")))
	if n.output(y); !y.Late {
		t.Fatal("the shape is not late")
	}
	out, err := n.Reference([]*tensor.Tensor{tensor.From([]float32{3})}, nil)
	if err != nil || out[0].String() != "f32 8x3" {
		t.Errorf("got %v, %v", out, err)
	}
	_, err = n.Reference([]*tensor.Tensor{tensor.From([]float32{-3})}, nil)
	wantError(t, err, `layer "zeros": the output's shape 8x-3 has a negative size`)
}

func TestMatch(t *testing.T) {
	n := newNet(t)
	n.input("a", "batch", 2)
	n.input("b", "batch", "side")
	f32 := func(shape ...int) *tensor.Tensor { return tensor.New(tensor.F32, shape...) }
	for want, in := range map[string][]*tensor.Tensor{
		"batch = 3, side = 12":                                           {f32(3, 2), f32(3, 12)},
		"got 1 inputs, want 2":                                           {f32(1, 2)},
		`input "b" is missing`:                                           {f32(1, 2), nil},
		`input "a" has type i32, want f32`:                               {tensor.New(tensor.I32, 1, 2), nil},
		`input "a" has shape 2, want batch x 2`:                          {f32(2), nil},
		`input "a" has shape 1x3, want batch x 2`:                        {f32(1, 3), nil},
		`dimension "batch" is 2 in input "b", but 1 in input "a"`:        {f32(1, 2), f32(2, 4)},
		`input "b": dimension "side" is 6, want a multiple of 4`:         {f32(1, 2), f32(1, 6)},
		`input "b": dimension "batch" is 9, outside its range of 1 to 8`: {f32(9, 2), f32(9, 4)},
	} {
		if sizes, err := n.Match(in); err != nil || sizes.String() != want {
			wantError(t, err, want)
		}
	}
}

func TestEditsLeaveAClonedGraphAlone(t *testing.T) {
	n := newNet(t)
	inner := n.add("inner", op.ReLU, n.input("x", 2))
	outer := n.add("outer", op.ReLU, inner)
	n.output(n.add("twice", op.Add, outer, outer))
	n.output(outer)
	n.add("dead", op.ReLU, outer)
	g := n.Clone()
	err := g.Run([]graph.Pass{{Name: "merge", Run: func(e *graph.Editor) {
		for node := range graph.Find[op.Unary](e.Graph) {
			if before, _, ok := graph.Producer[op.Unary](node.In[0]); ok && e.Uses(node.In[0]) == 1 {
				e.Rewrite(node.Out[0], before, op.ReLU, before.In[0])
			}
		}
	}}})
	if err != nil || layers(g) != "inner+outer twice" || layers(n.Graph) != "inner outer twice dead" {
		t.Fatalf("got %q from %q, %v", layers(g), layers(n.Graph), err)
	}
	for _, g := range []*graph.Graph{g, n.Graph} {
		out, err := g.Reference([]*tensor.Tensor{tensor.From([]float32{-1, 3}, 2)}, nil)
		if err != nil {
			t.Fatal(err)
		}
		if got := slices.Concat(tensor.Data[float32](out[0]), tensor.Data[float32](out[1])); !slices.Equal(got, []float32{0, 6, 0, 3}) {
			t.Errorf("got %v", got)
		}
	}
}

func TestBrokenGraphsAreCaught(t *testing.T) {
	n := newNet(t)
	n.output(n.add("flat", op.Flatten{}, n.add("relu", op.ReLU, n.input("x", 2, 2))))

	g := n.Clone()
	slices.Reverse(g.Nodes)
	wantError(t, g.Check(), `layer "flat" reads "relu" before it is computed`)

	g = n.Clone()
	g.Nodes = g.Nodes[:1]
	wantError(t, g.Check(), `output "flat" is never computed`)

	err := n.Run([]graph.Pass{{Name: "bad", Run: func(e *graph.Editor) {
		e.Replace(e.Nodes[0].Out[0], graph.Literal(tensor.New(tensor.F32)).Value("scalar"))
	}}})
	wantError(t, err, `internal error: pass "bad" broke the network: layer "flat": start is 1, but the tensor has 0 dimensions`)
}

func TestConstantsAreLazy(t *testing.T) {
	reads := 0
	weight := &graph.Constant{Type: tensor.F32, Shape: tensor.Shape{2}, Key: "w", Load: func() (*tensor.Tensor, error) {
		reads++
		return tensor.From([]float32{1, 2}, 2), nil
	}}
	ten := graph.Literal(tensor.From([]float32{10}))
	sum, err := graph.Derive(op.Add, 0, weight, ten)
	if err != nil || reads != 0 || sum.IsLiteral() || sum.Info().Value != nil {
		t.Fatalf("deriving read a weight, or failed: %v", err)
	}
	for i, read := range []func() (*tensor.Tensor, error){sum.Peek, sum.Tensor, sum.Tensor, sum.Peek} {
		if got, err := read(); err != nil || got.Float(1) != 12 || reads != min(i+1, 2) {
			t.Errorf("call %d: got %v, %v after %d reads", i, got, err, reads)
		}
	}
	if twenty, err := graph.Derive(op.Add, 0, ten, ten); err != nil || !twenty.IsLiteral() || twenty.Info().Value.Float(0) != 20 {
		t.Errorf("small literals did not give a literal: %v", err)
	}
	_, err = graph.Derive(op.ReLU, 1, weight)
	wantError(t, err, "the operator has 1 outputs, so none is numbered 1")

	weight.Shape = tensor.Shape{3}
	_, err = weight.Peek()
	wantError(t, err, `constant "w" is f32 2, want f32 3`)
	weight.Load = func() (*tensor.Tensor, error) { return nil, errors.New("disk") }
	_, err = weight.Peek()
	wantError(t, err, "disk")
	weight.Load = nil
	_, err = weight.Peek()
	wantError(t, err, `weight "w" is not available`)
}

func TestOperatorsSurviveEncoding(t *testing.T) {
	for want, o := range map[string]op.Operator{
		"relu": op.ReLU, "flatten": op.Flatten{},
		`flatten{"start":0}`:                          op.Flatten{Start: new(0)},
		`conv{"filters":2,"kernel":[3],"bias":false}`: op.Conv{Filters: 2, Kernel: op.Ints{3}, Bias: new(false)},
	} {
		name, attrs, err := graph.EncodeOp(o)
		if err != nil || name+string(attrs) != want {
			t.Errorf("got %s%s, %v, want %s", name, attrs, err, want)
		}
		if back, err := graph.DecodeOp(name, attrs); err != nil || !cmp.Equal(o, back) {
			t.Errorf("%s came back as %#v, %v", want, back, err)
		}
	}
	_, _, err := graph.EncodeOp(size{})
	wantError(t, err, "operator graph_test.size is not registered: call op.Register")
	_, err = graph.DecodeOp("dense", []byte(`{"unit":1}`))
	wantError(t, err, `attributes of operator "dense": json: unknown field "unit"`)
}
