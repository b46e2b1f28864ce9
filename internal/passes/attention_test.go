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

// speller writes transformer layers of 2 heads of 3 features, as exporters do.
type speller struct{ *net }

func newSpeller(t *testing.T) (speller, *graph.Value) {
	n := newNet(t)
	n.Ranges = append(n.Ranges, graph.Range{Name: "tokens", Min: 1, Opt: 4, Max: 9})
	return speller{n}, n.input("batch", "tokens", 6)
}

func (s speller) do(o op.Operator, in ...*graph.Value) *graph.Value { return s.add("layer", o, in...) }

func (s speller) number(x float64) *graph.Value {
	return graph.Literal(tensor.From([]float32{float32(x)})).Value("number")
}

func (s speller) view(x *graph.Value, sizes ...any) *graph.Value {
	return s.do(op.Reshape{Shape: tensor.DimsOf(sizes...)}, x)
}

func (s speller) permute(x *graph.Value, perm ...int) *graph.Value {
	return s.do(op.Transpose{Perm: perm}, x)
}

func (s speller) linear(x *graph.Value, units int) *graph.Value {
	return s.do(op.Add, s.weight(units), s.do(op.MatMul{}, x, s.weight(6, units)))
}

func (s speller) heads(x *graph.Value) *graph.Value {
	return s.permute(s.view(x, "batch", "tokens", 2, 3), 0, 2, 1, 3)
}

// layer is attention in which weigh turns the product of q and k into the weights of v.
func (s speller) layer(x *graph.Value, weigh func(scores *graph.Value) *graph.Value) *graph.Value {
	q, k, v := s.heads(s.do(op.Mul, s.linear(x, 6), s.number(0.7))), s.heads(s.linear(x, 6)), s.heads(s.linear(x, 6))
	weights := weigh(s.do(op.MatMul{}, q, s.do(op.Div, s.permute(k, 0, 1, 3, 2), s.number(2))))
	return s.view(s.permute(s.do(op.MatMul{}, weights, v), 0, 2, 1, 3), "batch", "tokens", 6)
}

func (s speller) softmax(x *graph.Value) *graph.Value { return s.do(op.Softmax{}, x) }

func (s speller) coin(sizes ...any) *graph.Value {
	return s.do(op.Greater, s.input(sizes...), s.number(0))
}

// multihead is torch.nn.MultiheadAttention: tokens first, one projection, and the heads within the batch.
func (s speller) multihead(x *graph.Value) *graph.Value {
	all := s.permute(s.view(s.linear(s.permute(x, 1, 0, 2), 18), "tokens", "batch", 3, 6), 2, 0, 1, 3)
	part := func(i int, perm ...int) *graph.Value {
		return s.permute(s.view(s.do(op.Gather{Index: &i}, all), "tokens", -1, 3), perm...)
	}
	y := s.do(op.MatMul{}, s.softmax(s.do(op.MatMul{}, part(0, 1, 0, 2), part(1, 1, 2, 0))), part(2, 1, 0, 2))
	return s.permute(s.view(s.linear(s.view(s.permute(y, 1, 0, 2), -1, 6), 6), "tokens", "batch", 6), 1, 0, 2)
}

// simplified checks that the outputs stay the same, and lists the operators. A star marks an output of one token.
func (s speller) simplified() string {
	before := s.Clone()
	if err := passes.Simplify(s.Graph); err != nil {
		s.tb.Fatal(err)
	}
	if s.reads > 0 {
		s.tb.Error("a pass read a weight")
	}
	for _, sizes := range []graph.Sizes{{"batch": 1, "tokens": 1}, {"batch": 3, "tokens": 2}, {"batch": 2, "tokens": 6}} {
		var inputs []*tensor.Tensor
		for _, in := range s.Inputs {
			shape, _ := sizes.Shape(in.Dims)
			inputs = append(inputs, s.random(-1, shape...))
		}
		want, err := before.Reference(inputs, nil)
		if err != nil {
			s.tb.Fatal(err)
		}
		if got, err := s.Reference(inputs, nil); err != nil || !slices.EqualFunc(got, want, near) {
			s.tb.Errorf("with %v, the outputs changed (error: %v)", sizes, err)
		}
	}
	var names []string
	for _, n := range s.Nodes {
		name, _ := op.NameOf(n.Op)
		if dims := n.Out[0].Dims; len(dims) == 3 && dims[1].Size == 1 {
			name += "*"
		}
		names = append(names, name)
	}
	return strings.Join(names, " ")
}

func TestAttentionIsRecognised(t *testing.T) {
	type value = *graph.Value
	const projections = "dense dense dense "
	for name, c := range map[string]struct {
		weigh func(s speller, scores value) value
		want  string // Empty if it must not be.
	}{
		"plain": {speller.softmax, "attention"},
		"scaled, added mask": {func(s speller, x value) value {
			return s.softmax(s.do(op.Add, s.input("batch", 1, 1, "tokens"), s.do(op.Div, x, s.number(3))))
		}, "attention"},
		"scaled after the mask": {func(s speller, x value) value {
			return s.softmax(s.do(op.Mul, s.do(op.Add, x, s.input(2, "tokens", "tokens")), s.number(3)))
		}, "affine attention"},
		"filled": {func(s speller, x value) value {
			return s.softmax(s.do(op.Where{}, s.coin("batch", 1, 1, "tokens"), s.number(-1e4), x))
		}, "greater where attention"},
		"filled, then added to": {func(s speller, x value) value {
			x = s.do(op.Where{}, s.coin("tokens", "tokens"), x, s.number(-math.MaxFloat32))
			return s.softmax(s.do(op.Add, x, s.input("batch", 1, 1, "tokens")))
		}, "greater where add attention"},
		"guarded": {func(s speller, x value) value {
			p := s.softmax(s.do(op.Where{}, s.coin("tokens", "tokens"), x, s.number(math.Inf(-1))))
			return s.do(op.Where{}, s.do(op.IsNaN, p), s.number(0), p)
		}, "greater where attention"},
		"heads within the batch": {func(s speller, x value) value {
			x = s.view(s.do(op.Add, x, s.input("batch", 1, "tokens", "tokens")), -1, "tokens", "tokens")
			return s.view(s.softmax(x), "batch", 2, "tokens", "tokens")
		}, "attention"},
		"a mask that keeps everything": {func(s speller, x value) value {
			all := s.do(op.Expand{Shape: tensor.DimsOf("tokens", "tokens")}, graph.Literal(tensor.From([]bool{true})).Value("true"))
			return s.softmax(s.do(op.Add, x, s.do(op.Where{}, all, s.number(0), s.number(-1e9))))
		}, "attention"},
		"a fill that has weight": {func(s speller, x value) value {
			return s.softmax(s.do(op.Where{}, s.coin("tokens"), x, s.number(-2)))
		}, ""},
		"over the queries":      {func(s speller, x value) value { return s.do(op.Softmax{Axis: new(2)}, x) }, ""},
		"logarithms":            {func(s speller, x value) value { return s.do(op.Softmax{Log: true}, x) }, ""},
		"weights are an output": {func(s speller, x value) value { return s.output(s.softmax(x)) }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			s, x := newSpeller(t)
			s.output(s.layer(x, func(scores value) value { return c.weigh(s, scores) }))
			if got := s.simplified(); c.want == "" && strings.Contains(got, "attention") || c.want != "" && got != projections+c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestTransformersAreSimplified(t *testing.T) {
	type value = *graph.Value
	token := func(s speller, x value, i int) value { return s.do(op.Gather{Axis: 1, Index: &i}, x) }
	attend := func(s speller, o op.Attention, x value, mask ...value) value {
		return s.do(o, append([]value{s.linear(x, 6), s.linear(x, 6), s.linear(x, 6)}, mask...)...)
	}
	for name, c := range map[string]struct {
		define func(s speller, x value) value
		want   string
	}{
		"tokens first": {speller.multihead, "dense dense dense attention dense"},
		"einsum": {func(s speller, x value) value {
			part := func() value {
				return s.view(s.do(op.Einsum{Equation: "fe,bte->btf"}, s.weight(6, 6), x), "batch", "tokens", 2, 3)
			}
			weights := s.softmax(s.do(op.Einsum{Equation: "bqhd,bkhd->bhqk"}, part(), part()))
			return s.view(s.do(op.Einsum{Equation: "bhqk,bkhd->bqhd"}, weights, part()), "batch", "tokens", 6)
		}, "dense dense dense attention"},
		"one head": {func(s speller, x value) value {
			return s.do(op.MatMul{}, s.softmax(s.do(op.MatMul{}, x, s.permute(x, 0, 2, 1))), x)
		}, "attention"},
		"class token": {func(s speller, x value) value {
			y := s.do(op.LayerNorm{}, s.do(op.Add, x, s.multihead(x)), s.weight(6))
			return token(s, s.do(op.Add, y, s.do(op.GELU{}, s.linear(y, 6))), 0)
		}, "slice* dense* dense dense attention* dense* add* layernorm* dense* gelu* add* squeeze"},
		"mask rows": {func(s speller, x value) value {
			return token(s, attend(s, op.Attention{Heads: 2}, x, s.input("tokens", "tokens")), 0)
		}, "slice* dense* dense dense slice attention* squeeze"},
		"causal, last token": {func(s speller, x value) value {
			return token(s, attend(s, op.Attention{Causal: true}, x, s.coin("batch", "tokens")), -1)
		}, "slice* dense* dense dense greater attention* squeeze"},
		"causal, first token": {func(s speller, x value) value {
			return token(s, attend(s, op.Attention{Causal: true}, x), 0)
		}, "dense dense dense attention gather"},
		"two tokens": {func(s speller, x value) value {
			y := s.linear(x, 6)
			return s.do(op.Add, token(s, y, 0), token(s, y, -1))
		}, "dense gather gather add"},
		"all tokens are an output": {func(s speller, x value) value { return token(s, s.output(s.linear(x, 6)), 0) }, "dense gather"},
		"softmax over tokens": {func(s speller, x value) value {
			return token(s, s.do(op.Softmax{Axis: new(1)}, x), 0)
		}, "softmax gather"},
	} {
		t.Run(name, func(t *testing.T) {
			s, x := newSpeller(t)
			s.output(c.define(s, x))
			if got := s.simplified(); got != c.want {
				t.Errorf("got  %q,\nwant %q", got, c.want)
			}
		})
	}
}

func TestRandomMovesKeepTheirMeaning(t *testing.T) {
	s, x := newSpeller(t)
	for range 300 {
		y := x
		for range 2 + s.rng.IntN(6) {
			rank := len(y.Dims)
			axis := s.rng.IntN(rank)
			sizes := slices.Repeat([]any{0}, axis)
			o := []op.Operator{
				op.Transpose{Perm: s.rng.Perm(rank)},
				op.Transpose{Perm: s.rng.Perm(rank)},
				op.Flatten{Start: &axis, End: new(min(axis+1, rank-1))},
				op.Reshape{Shape: tensor.DimsOf(append(sizes, 2+s.rng.IntN(2), -1)...), CopyZeros: true},
				op.Unsqueeze{Axes: op.Ints{axis}},
				op.Slice{Axes: op.Ints{axis}, Start: tensor.DimsOf(s.rng.IntN(5) - 2), End: tensor.DimsOf(1 + s.rng.IntN(4))},
				op.Gather{Axis: axis, Index: new(s.rng.IntN(3) - 1)},
				op.Tanh,
			}[s.rng.IntN(8)]
			if n, err := s.Add("layer", o, y); err == nil && len(n.Out[0].Dims) > 0 {
				y = n.Out[0]
			}
		}
		s.output(y)
	}
	s.simplified()
}
