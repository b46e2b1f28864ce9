package passes_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/passes"
)

// formula adds a layer whose inputs are values or numbers.
func (n *net) formula(o op.Operator, args ...any) *graph.Value {
	in := make([]*graph.Value, len(args))
	for i, arg := range args {
		if x, ok := arg.(float64); ok {
			arg = graph.Literal(tensor.From([]float32{float32(x)})).Value("number")
		}
		in[i] = arg.(*graph.Value)
	}
	return n.add("layer", o, in...)
}

// simplifiesTo checks the operators that are left, and that the outputs stay as they were.
func (n *net) simplifiesTo(want string) {
	n.tb.Helper()
	before := n.Clone()
	if err := passes.Simplify(n.Graph); err != nil || n.reads > 0 {
		n.tb.Fatalf("%d weights were read (error: %v)", n.reads, err)
	}
	var names []string
	for _, node := range n.Nodes {
		name, _ := op.NameOf(node.Op)
		names = append(names, name)
	}
	if got := strings.Join(names, " "); got != want {
		n.tb.Errorf("got %q, want %q", got, want)
	}
	var inputs []*tensor.Tensor
	for _, in := range n.Inputs {
		inputs = append(inputs, n.random(-0.5, in.Opt().Shape...))
	}
	outputs, err := before.Reference(inputs, nil)
	if err != nil {
		n.tb.Fatal(err)
	}
	if got, err := n.Reference(inputs, nil); err != nil || !slices.EqualFunc(got, outputs, near) {
		n.tb.Errorf("the outputs changed (error: %v)", err)
	}
}

func TestActivationsAreRecognised(t *testing.T) {
	type value = *graph.Value
	var n *net
	f := func(o op.Operator, args ...any) value { return n.formula(o, args...) }
	erf := func(x value) value { return f(op.Add, f(op.Erf, f(op.Div, x, math.Sqrt2)), 1.0) }
	tanh := func(x, cube value) value {
		return f(op.Add, 1.0, f(op.Tanh, f(op.Mul, 0.7978845608, f(op.Add, x, f(op.Mul, cube, 0.044715)))))
	}
	for name, c := range map[string]struct {
		define func(x value) value
		want   string
	}{
		"silu":              {func(x value) value { return f(op.Mul, f(op.Sigmoid, x), x) }, "silu"},
		"silu of a product": {func(x value) value { x = f(op.Mul, x, x); return f(op.Mul, x, f(op.Sigmoid, x)) }, "mul silu"},
		"gate of another":   {func(x value) value { return f(op.Mul, f(op.Sigmoid, f(op.Abs, x)), x) }, "abs sigmoid mul"},
		"steeper gate":      {func(x value) value { return f(op.Mul, f(op.Sigmoid, f(op.Mul, x, 1.702)), x) }, "mul sigmoid mul"},
		"mish":              {func(x value) value { return f(op.Mul, x, f(op.Tanh, f(op.Softplus, x))) }, "mish"},
		"hardswish":         {func(x value) value { return f(op.Mul, x, f(op.HardSigmoid{}, x)) }, "hardswish"},
		"other slope":       {func(x value) value { return f(op.Mul, x, f(op.HardSigmoid{Alpha: new(0.2)}, x)) }, "hardsigmoid mul"},
		"hardswish by clip": {func(x value) value {
			return f(op.Div, f(op.Mul, x, f(op.Clip{Min: new(0.0), Max: new(6.0)}, f(op.Add, x, 3.0))), 6.0)
		}, "hardswish"},
		"gelu, halved last":   {func(x value) value { return f(op.Mul, f(op.Mul, x, erf(x)), 0.5) }, "gelu"},
		"gelu, halved first":  {func(x value) value { return f(op.Mul, f(op.Mul, x, 0.5), erf(x)) }, "gelu"},
		"gelu, gate halved":   {func(x value) value { return f(op.Mul, x, f(op.Mul, 0.5, erf(x))) }, "gelu"},
		"gelu, not halved":    {func(x value) value { return f(op.Mul, x, erf(x)) }, "div erf add mul"},
		"half is a weight":    {func(x value) value { return f(op.Mul, f(op.Mul, x, erf(x)), n.stored(tensor.From([]float32{0.5}))) }, "div erf add mul mul"},
		"tanh form, power":    {func(x value) value { return f(op.Mul, f(op.Mul, x, 0.5), tanh(x, f(op.Pow, x, 3.0))) }, "gelu"},
		"tanh form, products": {func(x value) value { return f(op.Mul, 0.5, f(op.Mul, x, tanh(x, f(op.Mul, x, f(op.Mul, x, x))))) }, "gelu"},
		"tanh of a square":    {func(x value) value { return f(op.Mul, f(op.Mul, x, tanh(x, f(op.Pow, x, 2.0))), 0.5) }, "pow mul add mul tanh add mul mul"},
		"identities":          {func(x value) value { return f(op.Div, f(op.Cast{To: tensor.F32}, f(op.Identity, f(op.Abs, x))), 1.0) }, "abs"},
		"narrowing cast":      {func(x value) value { return f(op.Cast{To: tensor.F32}, f(op.Cast{To: tensor.F16}, x)) }, "cast cast"},
	} {
		t.Run(name, func(t *testing.T) {
			n = newNet(t)
			n.output(c.define(n.input("batch", 50)))
			n.simplifiesTo(c.want)
		})
	}
}

func TestChannelArithmeticIsFolded(t *testing.T) {
	type value = *graph.Value
	var n *net
	f := func(o op.Operator, args ...any) value { return n.formula(o, args...) }
	for name, c := range map[string]struct {
		define func(x value) value
		want   string
	}{
		"product":        {func(x value) value { return f(op.Mul, n.weight(4, 1, 1), x) }, "conv"},
		"quotient":       {func(x value) value { return f(op.Div, x, n.stored(n.random(1, 1, 4, 1, 1))) }, "conv"},
		"divisor":        {func(x value) value { return f(op.Div, n.weight(4, 1, 1), x) }, "conv div"},
		"differences":    {func(x value) value { return f(op.Sub, n.weight(4, 1, 1), f(op.Sub, x, n.weight(4, 1, 1))) }, "conv"},
		"per column":     {func(x value) value { return f(op.Mul, x, n.weight(4)) }, "conv mul"},
		"affine":         {func(x value) value { return f(op.Affine{Scale: new(-1.5), Shift: 2}, x) }, "conv"},
		"scale":          {func(x value) value { return f(op.Scale{}, x, n.weight(4), n.weight(4)) }, "conv"},
		"scale of width": {func(x value) value { return f(op.Scale{Axis: new(-1)}, x, n.weight(4)) }, "conv scale"},
		"scale and power": {func(x value) value {
			return f(op.Scale{}, x, n.weight(4), n.weight(4), n.stored(tensor.From([]float32{1, 2, 1, 2}, 4)))
		}, "conv scale"},
	} {
		for _, bias := range []bool{false, true} {
			t.Run(name, func(t *testing.T) {
				n = newNet(t)
				n.output(c.define(n.conv(bias)))
				n.simplifiesTo(c.want)
			})
		}
	}
}
