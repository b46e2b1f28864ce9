package cpu

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/kernels"
)

// window returns random attributes and an input that they fit.
func (n net) window(channels int) (x *graph.Value, kernel, stride, pad, dilation op.Ints) {
	rank, dims := n.pick(1, 2, 2, 2, 3), []any{n.pick(1, 1, 2), channels}
	for range rank {
		k, d := n.pick(1, 2, 3, 3, 5-rank), n.pick(1, 1, 1, 2)
		kernel, stride, dilation = append(kernel, k), append(stride, n.pick(1, 1, 2, 3)), append(dilation, d)
		dims = append(dims, (k-1)*d+1+n.IntN(18/rank))
	}
	for i := range 2 * rank {
		pad = append(pad, n.IntN(kernel[i%rank]))
	}
	return n.input(dims...), kernel, stride, pad, dilation
}

// finish sometimes adds a residual and an activation.
func (n net) finish(y *graph.Value) {
	if n.IntN(2) == 0 {
		y = n.add(op.Add, must(n.AddInput("residual", tensor.F32, y.Dims)).Value, y)
	}
	if n.IntN(2) == 0 {
		y = n.add(op.ReLU, y)
	}
	n.output(y)
}

func TestConvolution(t *testing.T) {
	for seed := range 120 {
		n := newNet(t, seed)
		groups, channels, filters := n.pick(1, 1, 1, 2, 19), n.pick(1, 3, 9, 16), n.pick(1, 5, 17, 70)
		if groups > 2 {
			channels, filters = 1, n.pick(1, 1, 2)
		}
		x, kernel, stride, pad, dilation := n.window(groups * channels)
		n.finish(n.add(op.Conv{Filters: groups * filters, Kernel: kernel, Stride: stride, Pad: pad, Dilation: dilation, Groups: groups}, x))
		n.check(nil)
	}
}

func TestWinogradAtOtherSizesThanTuned(t *testing.T) {
	for seed := range 8 {
		n := newNet(t, seed, graph.Range{Name: "batch", Min: 1, Opt: 2, Max: 3}, graph.Range{Name: "width", Min: 3, Opt: 31, Max: 40})
		x := n.input("batch", n.pick(16, 48), 10+n.IntN(8), "width")
		n.finish(n.add(op.Conv{Filters: n.pick(16, 80), Kernel: op.Ints{3}, Pad: op.Ints{n.IntN(3), 1, 0, 1}}, x))
		n.check(graph.Sizes{"batch": n.pick(1, 3), "width": n.pick(3, 13, 22)})
	}
}

func TestLongSumsAreSliced(t *testing.T) {
	for seed, channels := range []int{200, 1100, 8300} {
		n := newNet(t, seed)
		n.finish(n.add(op.Conv{Filters: 65, Kernel: op.Ints{3, 2}, Pad: op.Ints{1}}, n.input(1, channels, 1, 2)))
		n.check(nil)
	}
}

func TestDense(t *testing.T) {
	for seed := range 30 {
		n := newNet(t, seed)
		dims := []any{n.pick(1, 2), n.pick(1, 7, 40), n.pick(1, 33, 256, 700)}[n.IntN(3):]
		n.finish(n.add(op.Dense{Units: n.pick(1, 10, 100, 256)}, n.input(dims...)))
		n.check(nil)
	}
}

func TestPooling(t *testing.T) {
	for seed := range 100 {
		n := newNet(t, seed)
		x, kernel, stride, pad, _ := n.window(n.pick(1, 5, 16, 150))
		n.output(
			n.add(op.MaxPool{Kernel: kernel, Stride: stride, Pad: pad, Ceil: n.IntN(2) == 0}, x),
			n.add(op.AvgPool{Kernel: kernel, Stride: stride, Pad: pad, Ceil: n.IntN(2) == 0, ExcludePad: n.IntN(2) == 0}, x),
			n.add(op.GlobalAvgPool{}, x))
		n.check(nil)
	}
}

func TestElementwiseOnAnyLayout(t *testing.T) {
	for seed := range 100 {
		n := newNet(t, seed)
		dims := []any{n.pick(1, 2), n.pick(1, 3, 256), n.pick(1, 9), n.pick(1, 17)}
		operand := func() *graph.Value {
			own := slices.Clone(dims)
			for i := range own {
				if n.IntN(4) == 0 {
					own[i] = 1
				}
			}
			if n.IntN(2) == 0 {
				return n.add(op.MaxPool{Kernel: op.Ints{1}}, n.input(own...)) // Channels last.
			}
			return n.input(own...)
		}
		sum := n.add(op.Add, operand(), operand())
		n.output(n.add(op.ReLU, sum), n.add(op.BatchNorm{}, sum), n.add(op.Flatten{Start: new(n.IntN(3))}, sum), n.add(op.Add, sum, sum, sum), n.Inputs[0].Value)
		n.check(nil)
	}
}

func residualBlock(n net, alsoRead bool) {
	x := n.input(1, 16, 8, 8)
	conv := n.add(op.Conv{Filters: 16, Kernel: op.Ints{3}, Pad: op.Ints{1}}, x)
	if n.output(n.add(op.ReLU, n.add(op.Add, x, conv))); alsoRead {
		n.output(conv)
	}
}

func TestFusion(t *testing.T) {
	fusible, shared := newNet(t, 0), newNet(t, 0)
	residualBlock(fusible, false)
	residualBlock(shared, true)
	if got, want := fusible.kernels(), []string{"transpose", "gemm", "transpose"}; !slices.Equal(got, want) {
		t.Errorf("got steps %v, want %v", got, want)
	}
	if got := shared.kernels(); !slices.Contains(got, "add") {
		t.Errorf("a convolution that is also an output must stay apart from the sum: got steps %v", got)
	}
	fusible.check(nil)
	shared.check(nil)
}

func TestRunAllocatesNothing(t *testing.T) {
	n := newNet(t, 0, graph.Range{Name: "batch", Min: 1, Opt: 1, Max: 2})
	x := n.add(op.Conv{Filters: 32, Kernel: op.Ints{3}}, n.input("batch", 3, 40, 40))
	x = n.add(op.MaxPool{Kernel: op.Ints{2}}, n.add(op.Conv{Filters: 32, Kernel: op.Ints{3}}, n.add(op.BatchNorm{}, x)))
	n.output(n.add(op.Dense{Units: 10}, n.add(op.Flatten{}, x)))
	c := n.program(kernels.Supported()[0], nil).NewContext(2)
	in := [][]*tensor.Tensor{n.inputs(graph.Sizes{"batch": 1}), n.inputs(graph.Sizes{"batch": 2})}
	out := [][]*tensor.Tensor{{nil}, {nil}}
	if allocations := testing.AllocsPerRun(5, func() {
		if err := errors.Join(c.Run(context.Background(), out[0], in[0]), c.Run(context.Background(), out[1], in[1])); err != nil {
			t.Fatal(err)
		}
	}); allocations > 0 {
		t.Errorf("two calls made %v allocations", allocations)
	}
}

func TestRestore(t *testing.T) {
	n := newNet(t, 0)
	residualBlock(n, false)
	isa := kernels.Supported()[0]
	index, blobs := n.program(isa, nil).Tuned()
	in := n.inputs(nil)
	unaligned := func(i int) ([]byte, error) { return append([]byte{0}, blobs[i]...)[1:], nil }
	n.agree(must(Restore(n.Graph, index, unaligned, isa)), 2, in, must(n.Reference(in, nil)))

	short := func(i int) ([]byte, error) { return blobs[i][4:], nil }
	if _, err := Restore(n.Graph, index, short, isa); !errors.Is(err, ErrUnfit) {
		t.Errorf("short weights: got %v", err)
	}
	older := strings.Replace(string(index), fmt.Sprint(`"revision":`, kernels.Revision), `"revision":0`, 1)
	if _, err := Restore(n.Graph, []byte(older), unaligned, isa); !errors.Is(err, ErrUnfit) {
		t.Errorf("another revision: got %v", err)
	}
}

func TestArenaSharesOnlyBetweenSeparateLives(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	var buffers []*buffer
	sum := 0
	for range 300 {
		first := 1 + r.IntN(200)
		buffers = append(buffers, &buffer{size: 1 + r.IntN(5000), first: first, last: first + r.IntN(40)})
		sum += buffers[len(buffers)-1].size
	}
	if total := place(buffers); total > sum/3 {
		t.Errorf("the arena takes %d bytes for buffers of %d", total, sum)
	}
	for i, a := range buffers {
		for _, b := range buffers[:i] {
			if a.first <= b.last && b.first <= a.last && a.offset < b.offset+b.size && b.offset < a.offset+a.size {
				t.Fatalf("%+v and %+v overlap", a, b)
			}
		}
	}
}
