package passes_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/passes"
)

func TestNormsAreRecognised(t *testing.T) {
	var n *net
	f := func(o op.Operator, in ...*graph.Value) *graph.Value { return n.add("layer", o, in...) }
	number := func(x float32) *graph.Value { return graph.Literal(tensor.From([]float32{x})).Value("number") }
	mean := func(x *graph.Value, axes ...int) *graph.Value {
		return f(op.Reduce{Fn: "mean", Axes: axes, KeepDims: true}, x)
	}
	centred := func(x *graph.Value, axes ...int) *graph.Value { return f(op.Sub, x, mean(x, axes...)) }
	root := func(d *graph.Value, axes ...int) *graph.Value {
		return f(op.Sqrt, f(op.Add, mean(f(op.Pow, d, number(2)), axes...), number(0.1)))
	}
	plain := func(x *graph.Value, axes ...int) *graph.Value {
		d := centred(x, axes...)
		return f(op.Div, d, root(d, axes...))
	}
	for name, c := range map[string]struct {
		define func(x *graph.Value) *graph.Value
		want   string
	}{
		"last axis": {func(x *graph.Value) *graph.Value { return f(op.Add, f(op.Mul, plain(x, -1), n.weight(4)), n.weight(4)) }, "layernorm"},
		"two axes":  {func(x *graph.Value) *graph.Value { return f(op.Mul, n.weight(1, 4, 4), plain(x, -1, 2)) }, "layernorm"},
		"channels": {func(x *graph.Value) *graph.Value {
			return f(op.Mul, n.weight(4, 1, 1), f(op.Div, centred(x, 1), root(centred(x, 1), 1)))
		}, "transpose layernorm transpose"},
		"weight on another axis": {func(x *graph.Value) *graph.Value { return f(op.Mul, plain(x, -1), n.weight(4, 1)) }, "layernorm mul"},
		"weight on more axes":    {func(x *graph.Value) *graph.Value { return f(op.Mul, plain(x, -1), n.weight(4, 4)) }, "layernorm mul"},
		"read before the weight": {func(x *graph.Value) *graph.Value { return f(op.Mul, n.output(plain(x, -1)), n.weight(4)) }, "layernorm mul"},
		"root mean square": {func(x *graph.Value) *graph.Value {
			x = f(op.Cast{To: tensor.F32}, x)
			inverse := f(op.Reciprocal, f(op.Sqrt, f(op.Affine{Shift: 0.1}, mean(f(op.Mul, x, x), 3))))
			return f(op.Mul, n.weight(4), f(op.Cast{To: tensor.F32}, f(op.Mul, x, inverse)))
		}, "rmsnorm"},
		"axes differ": {func(x *graph.Value) *graph.Value {
			d := centred(x, 2)
			return f(op.Div, d, root(d, 3))
		}, "reduce sub rmsnorm"},
		"another tensor's root": {func(x *graph.Value) *graph.Value { return f(op.Div, f(op.ReLU, x), root(x, 3)) }, "relu pow reduce add sqrt div"},
		"groups": {func(x *graph.Value) *graph.Value {
			y := f(op.InstanceNorm{}, f(op.Reshape{Shape: tensor.DimsOf("batch", 2, -1)}, x), n.weight(2), n.weight(2))
			return f(op.Reshape{}, y, f(op.Shape{}, x))
		}, "groupnorm"},
		"spatial mean":    {func(x *graph.Value) *graph.Value { return mean(x, -1, -2) }, "globalavgpool"},
		"dropped axes":    {func(x *graph.Value) *graph.Value { return f(op.Reduce{Fn: "mean", Axes: op.Ints{2, 3}}, x) }, "globalavgpool squeeze"},
		"some other mean": {func(x *graph.Value) *graph.Value { return mean(x, 1, 2) }, "reduce"},
	} {
		t.Run(name, func(t *testing.T) {
			n = newNet(t)
			n.output(c.define(n.input("batch", 4, 4, 4)))
			before := n.Clone()
			if err := passes.Simplify(n.Graph); err != nil || n.reads > 0 {
				t.Fatalf("%d weights were read (error: %v)", n.reads, err)
			}
			var names []string
			for _, node := range n.Nodes {
				name, _ := op.NameOf(node.Op)
				names = append(names, name)
			}
			if got := strings.Join(names, " "); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
			inputs := []*tensor.Tensor{n.random(-1, 3, 4, 4, 4)}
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
