package passes_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/passes"
)

func init() { op.Register("ones", ones{}) }

// ones adds its input's first element to a vector of ones.
type ones struct{ Length tensor.Dim }

func (o ones) Infer([]op.Info) ([]op.Info, error) {
	return []op.Info{{Type: tensor.F32, Shape: tensor.Shape{o.Length.Size}}}, nil
}

func (ones) Eval(out, in []*tensor.Tensor) error {
	for i := range out[0].Len() {
		out[0].SetFloat(i, 1+in[0].Float(0))
	}
	return nil
}

// net builds small graphs with random weights, and counts how often those are read.
type net struct {
	*graph.Graph
	tb    testing.TB
	rng   *rand.Rand
	reads int
}

func newNet(tb testing.TB) *net {
	g := &graph.Graph{Ranges: []graph.Range{{Name: "batch", Min: 1, Opt: 1, Max: 3}}}
	return &net{Graph: g, tb: tb, rng: rand.New(rand.NewPCG(1, 2))}
}

func (n *net) random(least float64, shape ...int) *tensor.Tensor {
	t := tensor.New(tensor.F32, shape...)
	for i := range t.Len() {
		t.SetFloat(i, least+2*n.rng.Float64())
	}
	return t
}

func (n *net) stored(t *tensor.Tensor) *graph.Value {
	load := func() (*tensor.Tensor, error) { n.reads++; return t, nil }
	return (&graph.Constant{Type: t.Type(), Shape: t.Shape(), Key: "w", Load: load}).Value("w")
}

func (n *net) weight(shape ...int) *graph.Value { return n.stored(n.random(-1, shape...)) }

func (n *net) input(sizes ...any) *graph.Value {
	in, err := n.AddInput("x"+strconv.Itoa(len(n.Inputs)), tensor.F32, tensor.DimsOf(sizes...))
	if err != nil {
		n.tb.Fatal(err)
	}
	return in.Value
}

func (n *net) add(name string, o op.Operator, in ...*graph.Value) *graph.Value {
	node, err := n.Add(name, o, in...)
	if err != nil {
		n.tb.Fatal(err)
	}
	return node.Out[0]
}

func (n *net) output(v *graph.Value) *graph.Value {
	n.Outputs = append(n.Outputs, &graph.Output{Name: v.Name, Value: v})
	return v
}

// conv gives batch x 4 x 4 x 4, so that shapes alone do not tell the channels from the other axes.
func (n *net) conv(bias bool) *graph.Value {
	var b *graph.Value
	if bias {
		b = n.weight(4)
	}
	o := op.Conv{Filters: 4, Kernel: op.Ints{3}, Groups: 2, Bias: &bias}
	return n.add("conv", o, n.input("batch", 6, 6, 6), n.weight(4, 3, 3, 3), b)
}

func (n *net) dense(sizes ...any) *graph.Value {
	return n.add("dense", op.Dense{Units: 4}, n.input(sizes...), n.weight(4, 5), n.weight(4))
}

func (n *net) norm(name string, x *graph.Value) *graph.Value {
	c := x.Dims[1].Size
	return n.add(name, op.BatchNorm{Epsilon: new(0.1)}, x, n.weight(c), n.weight(c), n.weight(c), n.stored(n.random(0.01, c)))
}

func TestSimplify(t *testing.T) {
	plus := func(shape ...int) func(n *net) *graph.Value {
		return func(n *net) *graph.Value { return n.add("add", op.Add, n.conv(true), n.weight(shape...)) }
	}
	pooled := func(pool op.Operator) func(n *net) *graph.Value {
		return func(n *net) *graph.Value {
			return n.add("pool", pool, n.add("conv", op.Conv{Filters: 4, Kernel: op.Ints{1}}, n.input("batch", 3, 6, 6), n.weight(4, 3, 1, 1), n.weight(4)))
		}
	}
	for name, c := range map[string]struct {
		define func(n *net) *graph.Value
		want   string // Each node's layers.
	}{
		"mean of a pointwise conv": {pooled(op.AvgPool{Kernel: op.Ints{3}, Stride: op.Ints{2}, Ceil: true}), "pool conv+pool"},
		"global mean":              {pooled(op.GlobalAvgPool{}), "pool conv+pool"},
		"mean with padding":        {pooled(op.AvgPool{Kernel: op.Ints{3}, Pad: op.Ints{1}}), "conv pool"},
		"maximum":                  {pooled(op.MaxPool{Kernel: op.Ints{2}}), "conv pool"},
		"conv with bias":           {func(n *net) *graph.Value { return n.norm("bn", n.conv(true)) }, "conv+bn"},
		"conv without bias":        {func(n *net) *graph.Value { return n.norm("bn", n.conv(false)) }, "conv+bn"},
		"dense":                    {func(n *net) *graph.Value { return n.norm("bn", n.dense("batch", 5)) }, "dense+bn"},
		"dense, other axis":        {func(n *net) *graph.Value { return n.norm("bn", n.dense("batch", 4, 5)) }, "dense bn"},
		"not affine": {func(n *net) *graph.Value {
			return n.add("bn", op.BatchNorm{Affine: new(false)}, n.conv(false), nil, nil, n.weight(4), n.stored(n.random(0.01, 4)))
		}, "conv+bn"},
		"conv is an output": {func(n *net) *graph.Value { return n.norm("bn", n.output(n.conv(true))) }, "conv bn"},
		"conv is read twice": {func(n *net) *graph.Value {
			x := n.conv(true)
			return n.add("add", op.Add, x, n.norm("bn", x))
		}, "conv bn add"},
		"a dead reader": {func(n *net) *graph.Value {
			x := n.conv(true)
			n.add("dead", op.ReLU, x)
			return n.norm("bn", x)
		}, "conv+bn"},
		"activation between": {func(n *net) *graph.Value { return n.norm("bn", n.add("relu", op.ReLU, n.conv(true))) }, "conv relu bn"},
		"weight at run time": {func(n *net) *graph.Value {
			return n.norm("bn", n.add("dense", op.Dense{Units: 4}, n.input("batch", 5), n.input(4, 5)))
		}, "dense bn"},
		"own precision": {func(n *net) *graph.Value {
			x := n.norm("bn", n.conv(true))
			x.Node.Precision = "f32"
			return x
		}, "conv bn"},
		"chain": {func(n *net) *graph.Value {
			x := n.norm("bn", n.add("a", op.Add, n.weight(4, 1, 1), n.conv(false)))
			return n.norm("bn2", n.add("b", op.Add, x, n.weight()))
		}, "conv+a+bn+b+bn2"},
		"addend per channel":    {plus(1, 4, 1, 1), "conv+add"},
		"addend per column":     {plus(4), "conv add"},
		"addend raises rank":    {plus(1, 1, 4, 1, 1), "conv add"},
		"addend on dense's end": {func(n *net) *graph.Value { return n.add("add", op.Add, n.dense("batch", 4, 5), n.weight(4)) }, "dense+add"},
		"addend widens one unit": {func(n *net) *graph.Value {
			return n.add("add", op.Add, n.add("dense", op.Dense{Units: 1}, n.input("batch", 5), n.weight(1, 5)), n.weight(4))
		}, "dense add"},
		"computed weight": {func(n *net) *graph.Value {
			w := n.add("w", op.ReLU, n.add("sum", op.Add, n.weight(4, 5), n.weight(5)))
			return n.norm("bn", n.add("dense", op.Dense{Units: 4}, n.input("batch", 5), w))
		}, "dense+bn"},
		"literal":      {func(n *net) *graph.Value { return n.add("relu", op.ReLU, graph.Literal(n.random(-1, 9)).Value("c")) }, ""},
		"fixed length": {func(n *net) *graph.Value { return n.add("ones", ones{tensor.Dim{Size: 2}}, n.weight()) }, ""},
		"named length": {func(n *net) *graph.Value {
			n.output(n.input("batch"))
			return n.add("ones", ones{tensor.Dim{Name: "batch"}}, n.weight())
		}, "ones"},
		"huge broadcast": {func(n *net) *graph.Value { return n.add("add", op.Add, n.weight(1100, 1), n.weight(1000)) }, "add"},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNet(t)
			n.output(c.define(n))
			before := n.Clone()
			if err := passes.Simplify(n.Graph); err != nil {
				t.Fatal(err)
			}
			if n.reads > 0 {
				t.Error("a pass read a weight")
			}
			var nodes []string
			for _, node := range n.Nodes {
				nodes = append(nodes, strings.Join(node.Layers, "+"))
			}
			if got := strings.Join(nodes, " "); got != c.want {
				t.Errorf("got nodes %q, want %q", got, c.want)
			}
			var inputs []*tensor.Tensor
			for _, in := range n.Inputs {
				shape, _ := graph.Sizes{"batch": 3}.Shape(in.Dims)
				inputs = append(inputs, n.random(-1, shape...))
			}
			want, err := before.Reference(inputs, nil)
			if err != nil {
				t.Fatal(err)
			}
			if got, err := n.Reference(inputs, nil); err != nil || !slices.EqualFunc(got, want, near) {
				t.Errorf("the outputs changed (error: %v)", err)
			}
		})
	}
}

func near(a, b *tensor.Tensor) bool {
	return a.Shape().Equal(b.Shape()) && slices.EqualFunc(tensor.Data[float32](a), tensor.Data[float32](b), func(x, y float32) bool {
		return math.Abs(float64(x-y)) < 2e-5
	})
}

func TestTiedLayersStayTied(t *testing.T) {
	n := newNet(t)
	bn := n.output(n.norm("bn", n.conv(true))).Node
	conv := bn.In[0].Node
	twin := n.add("twin", conv.Op, n.input("batch", 6, 6, 6), conv.In[1], conv.In[2])
	n.output(n.add("twin bn", bn.Op, append([]*graph.Value{twin}, bn.In[1:]...)...))
	if err := passes.Simplify(n.Graph); err != nil {
		t.Fatal(err)
	}
	if len(n.Nodes) != 2 || n.Nodes[0].In[1].Const != n.Nodes[1].In[1].Const {
		t.Error("the folded weight is stored twice")
	}
}

// BenchmarkFold simplifies a network of 26 million weights, and computes the folded ones.
func BenchmarkFold(b *testing.B) {
	n := newNet(b)
	x, w := n.input("batch", 512, 7, 7), n.random(-1, 512, 512, 3, 3)
	for range 11 {
		x = n.norm("bn", n.add("conv", op.Conv{Filters: 512, Kernel: op.Ints{3}, Pad: op.Ints{1}}, x, n.stored(w.Clone())))
	}
	n.output(x)
	for b.Loop() {
		g := n.Clone()
		if err := passes.Simplify(g); err != nil {
			b.Fatal(err)
		}
		for _, node := range g.Nodes {
			for _, v := range node.In[1:] {
				if _, err := v.Const.Peek(); err != nil {
					b.Fatal(err)
				}
			}
		}
	}
}
