package retype

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/testnet"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// sketch builds a graph on an input x of 1x4x4x4. A layer's name may end in "@" and its precision.
type sketch struct{ *graph.Graph }

func newSketch() (sketch, *graph.Value) {
	g := &graph.Graph{}
	return sketch{g}, must(g.AddInput("x", tensor.F32, tensor.DimsOf(1, 4, 4, 4))).Value
}

func weight(shape ...int) *graph.Value {
	return graph.Literal(testnet.Random(1, -0.5, shape...)).Value("w")
}

func (s sketch) add(name string, o op.Operator, in ...*graph.Value) *graph.Value {
	name, precision, _ := strings.Cut(name, "@")
	n := must(s.Add(name, o, in...))
	n.Precision = precision
	return n.Out[0]
}

func (s sketch) conv(name string, x *graph.Value) *graph.Value {
	return s.add(name, op.Conv{Filters: 4, Kernel: op.Ints{1}}, x, weight(4, x.Dims[1].Size, 1, 1))
}

func (s sketch) output(values ...*graph.Value) {
	for i, v := range values {
		s.Outputs = append(s.Outputs, &graph.Output{Name: fmt.Sprint("y", i), Value: v})
	}
}

// spell writes a value as its layers, with each rounding as its format.
func spell(v *graph.Value) string {
	if v.Node == nil {
		return v.Name
	}
	var in []string
	for _, x := range v.Node.In {
		if x != nil && x.Const == nil {
			in = append(in, spell(x))
		}
	}
	name := v.Node.Name
	if r, ok := v.Node.Op.(lowp.Round); ok {
		name = string(r.Format)
	}
	return name + "(" + strings.Join(in, ", ") + ")"
}

func names(values []*graph.Value) string {
	var list []string
	for _, v := range values {
		list = append(list, v.Name)
	}
	return strings.Join(list, " ")
}

func TestPlacement(t *testing.T) {
	pool := op.MaxPool{Kernel: op.Ints{2}}
	for name, c := range map[string]struct {
		build        func(s sketch, x *graph.Value)
		needed, want string
	}{
		"before a pool": {func(s sketch, x *graph.Value) {
			s.output(s.conv("b@int8", s.add("pool", pool, s.add("relu", op.ReLU, s.conv("a@int8", x)))))
		}, "x pool", "b(pool(int8(relu(a(int8(x))))))"},
		"a residual shares the rounded tensor": {func(s sketch, x *graph.Value) {
			a := s.conv("a@int8", x)
			s.output(s.add("add", op.Add, s.conv("b@int8", a), a))
		}, "x a", "add(b(int8(a(int8(x)))), int8(a(int8(x))))"},
		"a demand for f32 does not": {func(s sketch, x *graph.Value) {
			a := s.conv("a@int8", x)
			s.output(s.conv("b@int8", a), s.conv("c@f32", a))
		}, "x a", "b(int8(a(int8(x)))) c(a(int8(x)))"},
		"nor does an output": {func(s sketch, x *graph.Value) {
			pooled := s.add("pool", pool, s.conv("a@int8", x))
			s.output(s.conv("b@int8", pooled), pooled)
		}, "x pool", "b(int8(pool(a(int8(x))))) pool(a(int8(x)))"},
		"nor does the reader of an f32 layer": {func(s sketch, x *graph.Value) {
			a := s.conv("a", x)
			s.output(s.add("add", op.Add, s.conv("b@int8", a), a))
		}, "a", "add(b(int8(a(x))), a(x))"},
		"a part that another layer reads widens the range": {func(s sketch, x *graph.Value) {
			a := s.conv("a@int8", x)
			s.output(s.conv("b@int8", s.add("pool", pool, a)), s.add("exp", op.Exp, a))
		}, "x pool a", "b(pool(int8(a(int8(x))))) exp(int8(a(int8(x))))"},
		"tokens need no range": {func(s sketch, x *graph.Value) {
			s.output(s.add("a@int8", op.Dense{Units: 2}, x, weight(2, 4)))
		}, "", "a(x)"},
		"fp8 needs one": {func(s sketch, x *graph.Value) {
			s.output(s.add("a@e5m2", op.Dense{Units: 2}, x, weight(2, 4)))
		}, "x", "a(e5m2(x))"},
		"f16 rounds results, once": {func(s sketch, x *graph.Value) {
			s.output(s.conv("b@f16", s.add("relu@f16", op.ReLU, s.conv("a@f16", x))))
		}, "", "f16(b(f16(relu(a(f16(x))))))"},
		"bf16 leaves them": {func(s sketch, x *graph.Value) { s.output(s.conv("a@bf16", x)) }, "", "a(bf16(x))"},
		"any layer can be held to 16 bits": {func(s sketch, x *graph.Value) {
			s.output(s.add("exp@bf16", op.Exp, x))
		}, "", "bf16(exp(bf16(x)))"},
		"two formats in a row": {func(s sketch, x *graph.Value) {
			s.output(s.conv("b@int8", s.conv("a@f16", x)))
		}, "a", "b(int8(f16(a(f16(x)))))"},
	} {
		t.Run(name, func(t *testing.T) {
			s, x := newSketch()
			c.build(s, x)
			needed, scales := Needed(s.Graph, Scales{}), Scales{Ranges: map[string]lowp.Range{}}
			if names(needed) != c.needed {
				t.Errorf("needs ranges for %q, want %q", names(needed), c.needed)
			}
			for _, v := range needed {
				scales.Ranges[v.Name] = lowp.Range{Min: -1, Max: 1}
			}
			if err := Rewrite(s.Graph, scales); err != nil {
				t.Fatal(err)
			}
			var got []string
			for _, out := range s.Outputs {
				got = append(got, spell(out.Value))
			}
			if strings.Join(got, " ") != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
		})
	}
}

func TestPartsOfAConcatenationShareAGrid(t *testing.T) {
	s, x := newSketch()
	s.output(s.conv("c@int8", s.add("join", op.Concat{Axis: 1}, s.conv("a@int8", x), s.conv("b@int8", x))))
	ranges := map[string]lowp.Range{"x": {Max: 1}, "a": {Min: -55, Max: 3}}
	missing, ok := errors.AsType[*MissingRanges](Rewrite(s.Graph, Scales{Ranges: ranges}))
	if !ok || !slices.Equal(missing.Tensors, []string{"join"}) {
		t.Fatalf("with one part's range: %v", missing)
	}
	ranges["b"] = lowp.Range{Max: 200}
	if err := Rewrite(s.Graph, Scales{Ranges: ranges}); err != nil {
		t.Fatal(err)
	}
	if got, want := lowp.Grids(s.Graph)[s.Outputs[0].Value.Node.In[0]], (lowp.Grid{Format: lowp.Int8, Scale: 1, Zero: 55}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestRefusals(t *testing.T) {
	for want, build := range map[string]func(s sketch, x *graph.Value) *graph.Value{
		"only convolutions and dense layers with constant weights run in int8": func(s sketch, x *graph.Value) *graph.Value {
			return s.add("a@int8", op.Exp, x)
		},
		"only dense layers":     func(s sketch, x *graph.Value) *graph.Value { return s.conv("a@e4m3", x) },
		`span the range of "x"`: func(s sketch, x *graph.Value) *graph.Value { return s.conv("a@int8", x) },
	} {
		s, x := newSketch()
		s.output(build(s, x))
		err := Rewrite(s.Graph, Scales{Ranges: map[string]lowp.Range{"x": {Max: float32(math.Inf(1))}}})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestInt8WeightsCannotSaturateAPair(t *testing.T) {
	for seed := range uint64(50) {
		w := testnet.Random(seed, -0.3, 3, 6, 2, 2)
		scales := must(graph.Apply(lowp.WeightScales{Format: lowp.Int8}, []*tensor.Tensor{w}))[0]
		levels := lowp.Widen(lowp.Int8, must(graph.Apply(lowp.NarrowWeight{Format: lowp.Int8}, []*tensor.Tensor{w, scales}))[0])
		for filter := range slices.Chunk(levels, 24) {
			if most := max(lowp.LargestPair(filter, 4), slices.Max(filter), -slices.Min(filter)); most < 126 || most > 128 {
				t.Fatalf("seed %d: the levels reach %v, want 126 to 128", seed, most)
			}
		}
		for i, level := range levels {
			if scale := scales.Float(i / 24); math.Abs(float64(level)*scale-w.Float(i)) >= scale {
				t.Fatalf("seed %d: %v became %v steps of %v", seed, w.Float(i), level, scale)
			}
		}
	}
}
