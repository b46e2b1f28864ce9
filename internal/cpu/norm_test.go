package cpu

import (
	"context"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/kernels"
)

// scrambled returns a value of the given shape whose axes lie in any order, and sometimes have gaps or run backwards.
func (n net) scrambled(shape ...int) *graph.Value {
	order, step := n.Perm(len(shape)), n.pick(1, 1, 1, 2, -1)
	dims := make([]any, len(shape))
	for i, axis := range order {
		if dims[axis] = shape[i]; axis == len(shape)-1 && step == 2 {
			dims[axis] = 2 * shape[i]
		}
	}
	return n.add(op.Transpose{Perm: order}, n.add(op.Slice{Axes: op.Ints{-1}, Step: op.Ints{step}}, n.input(dims...)))
}

func (n net) awkwardShape(leastRank int) []int {
	shape := make([]int, leastRank+n.IntN(5-leastRank))
	for i := range shape {
		shape[i] = n.pick(1, 2, 3, 6)
	}
	shape[n.IntN(len(shape))] = n.pick(1, 9, 70, 256)
	return shape
}

// checkOnKernels is check for a graph that must use no reference.
func (n net) checkOnKernels(sizes graph.Sizes) {
	n.t.Helper()
	if n.check(sizes); slices.Contains(n.kernels(), "reference") {
		n.t.Fatalf("a layer runs on its reference: %v", n.kernels())
	}
}

func TestReductionsInAnyLayout(t *testing.T) {
	for seed := range 60 {
		n := newNet(t, seed)
		shape := n.awkwardShape(1)
		if seed%10 == 0 {
			shape = []int{n.pick(1, 3), 17000}
		}
		x, axes := n.scrambled(shape...), n.Perm(len(shape))[:n.IntN(len(shape)+1)]
		for _, fn := range []string{"sum", "mean", "max", "min", "prod", "l1", "l2", "logSumExp", "sumSquare"} {
			n.output(n.add(op.Reduce{Fn: fn, Axes: axes, KeepDims: n.IntN(2) == 0}, x))
		}
		whole := n.add(op.Cast{To: []tensor.DType{tensor.I32, tensor.I64}[seed%2]}, n.add(op.Affine{Scale: new(4.0)}, x))
		axis, flag := new(n.IntN(len(shape))), func() bool { return n.IntN(2) == 0 }
		for _, v := range []*graph.Value{x, whole, n.add(op.Cast{To: tensor.F32}, whole)} {
			n.output(
				n.add(op.Reduce{Fn: []string{"sum", "max", "min"}[n.IntN(3)], Axes: axes}, v),
				n.add(op.ArgMax{Axis: axis, Last: flag(), KeepDims: flag()}, v), n.add(op.ArgMin{Axis: axis, Last: flag()}, v),
				n.add(op.CumSum{Axis: axis, Exclusive: flag(), Reverse: flag()}, v))
			if v != whole {
				n.output(n.add(op.TopK{K: 1 + n.IntN(shape[*axis]), Axis: axis, Smallest: flag()}, v).Node.Out...)
			}
		}
		n.checkOnKernels(nil)
	}
}

func TestNormsInAnyLayout(t *testing.T) {
	for seed := range 60 {
		n := newNet(t, seed)
		shape := n.awkwardShape(2)
		x, axis, groups := n.scrambled(shape...), new(n.IntN(len(shape))), n.pick(1, 2, 3)
		if shape[1]%groups != 0 {
			groups = 1
		}
		epsilon, affine := new(0.01), new(n.IntN(3) > 0)
		for _, o := range []op.Operator{
			op.Softmax{Axis: axis}, op.Softmax{Axis: axis, Log: true},
			op.LayerNorm{Axis: axis, Affine: affine}, op.LayerNorm{}, op.RMSNorm{Axis: axis, Affine: affine},
			op.GroupNorm{Groups: groups, Epsilon: epsilon, Affine: affine}, op.InstanceNorm{Epsilon: epsilon},
			op.LRN{Size: n.pick(1, 2, 5, 1000), Alpha: new(2.0), K: new(0.5)},
		} {
			n.output(n.add(o, x))
		}
		n.checkOnKernels(nil)
	}
}

func TestSpecialValuesInReductions(t *testing.T) {
	nan, inf := float32(math.NaN()), float32(math.Inf(1))
	x := tensor.From([]float32{1, nan, -inf, nan, -inf, -inf, -inf, -inf, 2, inf, 0, inf, 0, float32(math.Copysign(0, -1)), -inf, 0}, 4, 4)
	for _, axis := range []*int{new(0), new(1)} {
		for _, o := range []op.Operator{
			op.Softmax{Axis: axis}, op.Softmax{Axis: axis, Log: true}, op.ArgMax{Axis: axis}, op.ArgMin{Axis: axis, Last: true},
			op.TopK{K: 3, Axis: axis}, op.TopK{K: 4, Axis: axis, Smallest: true},
			op.Reduce{Fn: "logSumExp", Axes: op.Ints{*axis}}, op.Reduce{Fn: "max", Axes: op.Ints{*axis}}, op.Reduce{Fn: "min", Axes: op.Ints{*axis}},
		} {
			n := newNet(t, 0)
			n.output(n.add(o, n.input(4, 4)).Node.Out...)
			want := must(n.Reference([]*tensor.Tensor{x}, nil))
			for _, isa := range kernels.Supported() {
				got := make([]*tensor.Tensor, len(want))
				must(n.program(isa, nil).NewContext(1).Profile(context.Background(), got, []*tensor.Tensor{x}))
				for j, w := range want {
					for i := range w.Len() {
						if g, w := got[j].Float(i), w.Float(i); g != w && !(math.Abs(g-w) < 1e-5) && (!math.IsNaN(g) || !math.IsNaN(w)) {
							t.Errorf("%s: %T along %d: output %d[%d] is %v, want %v", isa, o, *axis, j, i, g, w)
						}
					}
				}
			}
		}
	}
}

func TestNormsKeepChannelsLast(t *testing.T) {
	for _, o := range []op.Operator{
		op.GroupNorm{Groups: 4}, op.InstanceNorm{}, op.LRN{Size: 5}, op.Softmax{Axis: new(1)},
		op.Reduce{Fn: "max", Axes: op.Ints{2, 3}, KeepDims: true}, op.Reduce{Fn: "mean", Axes: op.Ints{1}, KeepDims: true},
	} {
		n := newNet(t, 0)
		x := n.add(op.Transpose{Perm: op.Ints{0, 3, 1, 2}}, n.input(2, 20, 20, 16))
		n.output(n.add(op.Transpose{Perm: op.Ints{0, 2, 3, 1}}, n.add(o, x)))
		if names := n.kernels(); slices.ContainsFunc(names, func(name string) bool { return name == "rearrange" || name == "transpose" }) {
			t.Errorf("%T runs as %v", o, names)
		}
	}
}

// recurrentNet returns a random recurrent layer, which has lengths if the seed is even.
func recurrentNet(t testing.TB, seed int) net {
	n := newNet(t, seed, graph.Range{Name: "steps", Min: 0, Opt: 4, Max: 9})
	flag := func() bool { return n.IntN(2) == 0 }
	hidden, layers, batch, both, batchFirst := n.pick(1, 7, 33), n.pick(1, 1, 2), n.pick(1, 2, 7), flag(), flag()
	if seed%8 < 3 {
		hidden, layers, batch = []int{260, 150, 130}[seed%3], 1, n.pick(1, 2)
	}
	reverse, directions, states := !both && flag(), 1, 1
	if both {
		directions = 2
	}
	o := []op.Operator{
		op.RNN{Hidden: hidden, NumLayers: layers, Bidirectional: both, Reverse: reverse, BatchFirst: batchFirst, Nonlinearity: []string{"", "relu"}[n.IntN(2)]},
		op.GRU{Hidden: hidden, NumLayers: layers, Bidirectional: both, Reverse: reverse, BatchFirst: batchFirst, Gates: "zrn", ResetFirst: flag()},
		op.LSTM{Hidden: hidden, NumLayers: layers, Bidirectional: both, Reverse: reverse, BatchFirst: batchFirst, Gates: "iofg", Peepholes: flag()},
	}[seed%3]
	if seed%3 == 2 {
		states = 2
	}
	dims := []any{"steps", batch, 5}
	if batchFirst {
		dims[0], dims[1] = dims[1], dims[0]
	}
	in := []*graph.Value{n.input(dims...)}
	for range states {
		if in = append(in, nil); flag() {
			in[len(in)-1] = n.input(layers*directions, batch, hidden)
		}
	}
	if in = append(in, nil); seed%2 == 0 { // Lengths of 0 to 2.
		in[len(in)-1] = n.add(op.Cast{To: tensor.I32}, n.add(op.Affine{Scale: new(1.4), Shift: 1.5}, n.input(batch)))
	}
	n.output(n.add(o, in...).Node.Out...)
	return n
}

func TestRecurrentLayers(t *testing.T) {
	for seed := range 36 {
		n := recurrentNet(t, seed)
		if n.checkOnKernels(graph.Sizes{"steps": n.pick(2, 3, 5)}); seed%2 == 1 {
			n.check(graph.Sizes{"steps": n.pick(0, 1)})
		}
	}
}

func TestRecurrentWeightsAndLengthsAtRunTime(t *testing.T) {
	n := newNet(t, 0)
	lengths := must(n.AddInput("lengths", tensor.I64, tensor.DimsOf(2))).Value
	n.output(must(n.Add("gru", op.GRU{Hidden: 3}, n.input(4, 2, 5), nil, lengths, n.input(9, 5), n.input(9, 3), nil, n.input(9))).Out...)
	in := n.inputs(nil)
	in[0] = tensor.From([]int64{4, 1}, 2)
	p := n.program(kernels.Portable, nil)
	n.agree(p, 2, in, must(n.Reference(in, nil)))
	in[0].SetInt(1, 5)
	const want = `layer "gru": sequence 1 has length 5, want 0 to 4`
	if err := p.NewContext(1).Run(context.Background(), make([]*tensor.Tensor, 2), in); fmt.Sprint(err) != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

// normCases holds layers at sizes that real networks use. Those of rank 4 are channels-last.
var normCases = []struct {
	name  string
	op    op.Operator
	shape []any
}{
	{"softmax", op.Softmax{}, []any{12, 128, 128}},
	{"layernorm", op.LayerNorm{}, []any{1, 128, 768}},
	{"rmsnorm", op.RMSNorm{}, []any{1, 128, 768}},
	{"groupnorm", op.GroupNorm{Groups: 32}, []any{1, 64, 64, 128}},
	{"lrn", op.LRN{Size: 5}, []any{1, 55, 55, 96}},
	{"mean", op.Reduce{Fn: "mean", Axes: op.Ints{1}}, []any{8, 128, 384}},
	{"argmax", op.ArgMax{}, []any{1, 128, 1000}},
	{"topk", op.TopK{K: 10}, []any{8, 30000}},
	{"lstm", op.LSTM{Hidden: 256}, []any{100, 1, 256}},
	{"lstm-both-ways", op.LSTM{Hidden: 128, Bidirectional: true, NumLayers: 2}, []any{100, 16, 128}},
	{"gru", op.GRU{Hidden: 256}, []any{100, 1, 256}},
}

func normRunner(t testing.TB, o op.Operator, shape []any, threads int) func() {
	n := newNet(t, 0)
	if x := n.input(shape...); len(shape) == 4 {
		n.output(n.add(op.Transpose{Perm: op.Ints{0, 2, 3, 1}}, n.add(o, n.add(op.Transpose{Perm: op.Ints{0, 3, 1, 2}}, x))))
	} else {
		n.output(n.add(o, x))
	}
	c, in, out := n.program(must(kernels.Detect()), nil).NewContext(threads), n.inputs(nil), make([]*tensor.Tensor, 1)
	return func() {
		if err := c.Run(context.Background(), out, in); err != nil {
			t.Fatal(err)
		}
	}
}

func TestNormsAllocateNothing(t *testing.T) {
	for _, c := range normCases {
		if count := testing.AllocsPerRun(1, normRunner(t, c.op, c.shape, 1)); count > 0 {
			t.Errorf("%s allocates %v times", c.name, count)
		}
	}
}

func BenchmarkNorms(b *testing.B) {
	for _, c := range normCases {
		for _, threads := range []int{1, 2} {
			b.Run(fmt.Sprintf("%s/threads=%d", c.name, threads), func(b *testing.B) {
				run := normRunner(b, c.op, c.shape, threads)
				run()
				for b.Loop() {
					run()
				}
			})
		}
	}
}
