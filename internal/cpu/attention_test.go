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

// scattered returns an input of the given shape that lies in memory in a random order, perhaps with gaps.
func (n net) scattered(shape ...int) *graph.Value {
	order, dims := n.Perm(len(shape)), make([]any, len(shape))
	step := n.pick(1, 1, 1, 2)
	for i, axis := range order {
		if dims[axis] = shape[i]; axis == len(shape)-1 {
			dims[axis] = step * shape[i]
		}
	}
	return n.add(op.Transpose{Perm: order}, n.add(op.Slice{Axes: op.Ints{-1}, Step: op.Ints{step}}, n.input(dims...)))
}

func (n net) checkWithoutReference() {
	n.t.Helper()
	n.check(nil)
	if slices.Contains(n.kernels(), "reference") {
		n.t.Errorf("a layer runs on its reference: %v", n.kernels())
	}
}

// attentionMask returns a mask with padding on either side, holes, and rows that keep nothing.
func (n net) attentionMask(batch, heads, queries, keys int) *graph.Value {
	dtype := []tensor.DType{tensor.F32, tensor.F32, tensor.Bool, tensor.I32, tensor.I64}[n.IntN(5)]
	shape := []int{n.pick(1, batch), n.pick(1, heads), n.pick(1, queries), n.pick(1, keys, keys, keys)}[n.pick(0, 0, 1, 2, 3):]
	if len(shape) == 2 && !dtype.IsFloat() {
		shape[0] = batch
	}
	mask, columns := tensor.New(dtype, shape...), shape[len(shape)-1]
	kept, dropped := 256.0, 0.0
	if dtype.IsFloat() {
		kept, dropped = 0, []float64{math.Inf(-1), -math.MaxFloat32, -1e9}[n.IntN(3)]
	}
	for row := range mask.Len() / columns {
		start, end := n.pick(0, 0, n.IntN(columns)), n.pick(columns, n.IntN(columns+1))
		for j := range columns {
			if mask.SetFloat(row*columns+j, kept+n.Float64()); j < start || j >= end || n.IntN(9) == 0 {
				mask.SetFloat(row*columns+j, dropped)
			}
		}
	}
	return graph.Literal(mask).Value("mask")
}

func TestAttention(t *testing.T) {
	for seed := range 150 {
		n := newNet(t, seed)
		o := op.Attention{Heads: n.pick(1, 2, 3), Causal: n.IntN(2) == 0}
		batch, keys, size := n.pick(1, 1, 2), n.pick(1, 2, 7, 16, 33, 70), n.pick(1, 5, 16, 24)
		queries := n.pick(keys, keys, 1, 5, 53)
		if seed < 3 {
			batch, o.Heads, keys, queries, size = 1, 1, 700, 100, 8
		}
		if n.IntN(2) == 0 {
			o.Scale = new(1.5)
		}
		in := []*graph.Value{n.scattered(batch, queries, o.Heads*size), n.scattered(batch, keys, o.Heads*size), n.scattered(batch, keys, o.Heads*n.pick(size, 3, 40))}
		if n.IntN(4) > 0 {
			in = append(in, n.attentionMask(batch, o.Heads, queries, keys))
		}
		n.output(n.add(o, in...))
		n.checkWithoutReference()
	}
}

func TestMatMul(t *testing.T) {
	for seed := range 120 {
		n := newNet(t, seed)
		rows, depth, columns := n.pick(1, 2, 7, 50), n.pick(1, 3, 16, 37), n.pick(1, 5, 16, 43)
		if seed < 3 {
			rows, depth, columns = 200, 400, 17
		}
		a := []int{n.pick(1, 2), n.pick(1, 3), rows, depth}[n.pick(0, 1, 2, 3):]
		b := []int{n.pick(1, 2), n.pick(1, 3), depth, columns}[n.pick(0, 1, 2):]
		if n.IntN(8) == 0 {
			b = []int{depth}
		}
		n.output(n.add(op.MatMul{}, n.scattered(a...), n.scattered(b...)))
		n.checkWithoutReference()
	}
}

func TestEinsum(t *testing.T) {
	for equation, shapes := range map[string][][]int{
		"bij,bjk->bik":   {{2, 5, 7}, {2, 7, 9}},
		"abcd,edb->eca":  {{2, 3, 4, 5}, {6, 5, 3}},
		"...ij,...jk":    {{2, 1, 3, 4}, {5, 4, 6}},
		"ij,jk->ik":      {{3, 1}, {4, 5}},
		"i,j":            {{3}, {18}},
		"i,i":            {{19}, {19}},
		"...ii->...i":    {{2, 4, 4}},
		"ii":             {{5, 5}},
		"ijk->j":         {{3, 4, 5}},
		"ba":             {{3, 4}},
		"ij,jk,kl,m->li": {{2, 3}, {3, 4}, {4, 5}, {6}},
		"bi,bi,bi->b":    {{3, 4}, {1, 4}, {3, 1}},
	} {
		t.Run(equation, func(t *testing.T) {
			for seed := range 4 {
				n := newNet(t, seed)
				var in []*graph.Value
				for _, shape := range shapes {
					in = append(in, n.scattered(shape...))
				}
				n.output(n.add(op.Einsum{Equation: equation}, in...))
				n.checkWithoutReference()
			}
		})
	}
}

func TestSiblingsMerge(t *testing.T) {
	n := newNet(t, 1)
	x := n.input(2, 9, 12)
	q, k, v := n.add(op.Dense{Units: 12, Bias: new(true)}, x), n.add(op.Dense{Units: 12, Bias: new(false)}, x), n.add(op.Dense{Units: 6}, x)
	n.output(n.add(op.Attention{Heads: 3}, q, k, v), n.add(op.ReLU, n.add(op.Dense{Units: 5}, x)))
	n.check(nil)
	if got, want := n.kernels(), []string{"gemm", "attention", "gemm", "copy", "copy"}; !slices.Equal(got, want) {
		t.Errorf("got steps %v, want %v", got, want)
	}
}

// benchmarkStep reports the speed of the steps that multiply, on one thread.
func (n net) benchmarkStep(b *testing.B) {
	c := n.program(must(kernels.Detect()), nil).NewContext(1)
	in, out, best := n.inputs(nil), make([]*tensor.Tensor, 1), 0.0
	for b.Loop() {
		for _, s := range must(c.Profile(context.Background(), out, in)) {
			best = max(best, float64(s.FLOP)/float64(s.Time))
		}
	}
	b.ReportMetric(best, "best-GFLOP/s")
}

func BenchmarkAttention(b *testing.B) {
	for _, c := range [][4]int{{16, 16, 64}, {128, 128, 64}, {128, 128, 32}, {197, 197, 64}, {512, 512, 64}, {512, 512, 64, 1}, {1, 197, 64}} {
		b.Run(fmt.Sprintf("%dx%d,size=%d,causal=%d", c[0], c[1], c[2], c[3]), func(b *testing.B) {
			n := newNet(b, 1)
			// The rows have the gaps that a dense layer leaves.
			spaced := func(tokens int) *graph.Value {
				return n.add(op.Slice{Axes: op.Ints{2}, End: tensor.DimsOf(12 * c[2])}, n.input(1, tokens, 12*c[2]+16))
			}
			n.output(n.add(op.Attention{Heads: 12, Causal: c[3] == 1}, spaced(c[0]), spaced(c[1]), spaced(c[1])))
			n.benchmarkStep(b)
		})
	}
}

func BenchmarkMatMul(b *testing.B) {
	for _, c := range [][4]int{{12, 128, 64, 128}, {1, 512, 512, 512}, {1, 197, 768, 768}} {
		b.Run(fmt.Sprint(c), func(b *testing.B) {
			n := newNet(b, 1)
			n.output(n.add(op.MatMul{}, n.input(c[0], c[1], c[2]), n.input(c[0], c[2], c[3])))
			n.benchmarkStep(b)
		})
	}
}

func TestProductsAllocateNothing(t *testing.T) {
	n := newNet(t, 1)
	x := n.input(2, 40, 12)
	y := n.add(op.Attention{Heads: 3, Causal: true}, x, x, x, n.attentionMask(2, 3, 40, 40))
	n.output(n.add(op.MatMul{}, y, n.add(op.Transpose{Perm: op.Ints{0, 2, 1}}, x)))
	c, in, out := n.program(must(kernels.Detect()), nil).NewContext(1), n.inputs(nil), make([]*tensor.Tensor, 1)
	if allocations := testing.AllocsPerRun(3, func() { must(0, c.Run(context.Background(), out, in)) }); allocations > 0 {
		t.Errorf("a run allocates %v times", allocations)
	}
}
