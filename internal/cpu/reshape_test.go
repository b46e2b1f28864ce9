package cpu

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/kernels"
)

// picks returns random indices into an axis, from either end.
func (n net) picks(size int, shape ...int) *graph.Value {
	return graph.Literal(n.random(-float64(size), float64(size), shape...).Convert([]tensor.DType{tensor.I32, tensor.I64}[n.IntN(2)])).Value("indices")
}

// move adds a random layer that only moves the elements of x, which has four axes, as its output has.
func (n net) move(x *graph.Value) *graph.Value {
	shape, axis := x.Opt().Shape, n.IntN(4)
	size, mode := shape[axis], []string{"crd", "dcr"}[n.IntN(2)]
	switch kind := n.IntN(12); {
	case kind == 0:
		order := n.Perm(4)
		return n.add(op.Reshape{Shape: tensor.DimsOf(shape[order[0]], -1, shape[order[2]], shape[order[3]])}, x)
	case kind == 1 && n.IntN(2) == 0:
		return n.add(op.Slice{Axes: op.Ints{axis - 4}, Start: tensor.DimsOf(n.IntN(size)), Step: op.Ints{n.pick(1, 2, -1, -3)}}, x)
	case kind == 1 && size > 1:
		return n.add(op.Split{Axis: axis, Sizes: tensor.DimsOf(size/2, -1)}, x).Node.Out[n.IntN(2)]
	case kind == 2 || kind == 3:
		o := op.Pad{Mode: []string{"", "reflect", "edge", "wrap"}[n.IntN(4)], Axes: op.Ints{axis, (axis + 1) % 4}}
		o.Pads = tensor.DimsOf(n.IntN(5)-min(size-1, 1), n.IntN(2), n.IntN(7), n.IntN(3))
		if o.Mode == "" {
			o.Value = 3
		}
		return n.add(o, x)
	case kind == 4:
		return n.add(op.Tile{Repeats: tensor.DimsOf(n.pick(1, 2), 1, n.pick(1, 2), n.pick(1, 3))}, x)
	case kind == 5:
		y := n.add(op.Unsqueeze{Axes: op.Ints{axis}}, n.add(op.Gather{Axis: axis, Index: new(-1)}, x))
		return n.add(op.Expand{Shape: x.Dims}, y)
	case kind == 6 && shape[1]%4 == 0:
		return n.add(op.DepthToSpace{Block: 2, Mode: mode}, x)
	case kind == 6 && shape[2]%2 == 0 && shape[3]%2 == 0:
		return n.add(op.SpaceToDepth{Block: 2, Mode: mode}, x)
	case kind == 7:
		return n.add(op.Flatten{Start: &axis, End: new(axis + 1)}, n.add(op.Stack{Axis: n.IntN(5)}, x, n.add(op.Slice{Step: op.Ints{-1}}, x)))
	case kind == 8:
		return n.add(op.Gather{Axis: axis}, x, n.picks(size, 1+n.IntN(6)))
	case kind == 9:
		return n.add(op.GatherElements{Axis: axis}, x, n.picks(size, shape...))
	}
	return n.add(op.Transpose{Perm: n.Perm(4)}, x)
}

func TestMovesMatchTheReference(t *testing.T) {
	for seed := range 300 {
		n := newNet(t, seed)
		x := n.input(n.pick(1, 2), n.pick(1, 3, 4, 20), n.pick(1, 2, 9), n.pick(1, 6, 33, 70))
		if seed%4 == 0 {
			x = n.add(op.Cast{To: []tensor.DType{tensor.I8, tensor.F16, tensor.I64}[seed%3]}, n.add(op.Affine{Scale: new(100.0)}, x))
		}
		for i := 0; i < 4 && x.Opt().Shape.Len() < 40_000; i++ {
			x = n.move(x)
		}
		n.output(x)
		if n.check(nil); seed%4 != 0 && slices.Contains(n.kernels(), "reference") {
			t.Errorf("seed %d: the steps are %v, want no reference", seed, n.kernels())
		}
	}
}

func TestLayoutChangesAreSharedBetweenThreads(t *testing.T) {
	for _, channels := range []int{3, 4, 67} {
		n := newNet(t, channels)
		n.output(n.add(op.Transpose{Perm: op.Ints{0, 2, 3, 1}}, n.input(2, channels, 400/channels, 131)))
		if n.check(nil); !slices.Equal(n.kernels(), []string{"transpose"}) {
			t.Errorf("%d channels: the steps are %v, want one transpose", channels, n.kernels())
		}
	}
}

func TestViewsCopyNothing(t *testing.T) {
	n := newNet(t, 1)
	x := n.add(op.Reshape{Shape: tensor.DimsOf(2, 5, 3, 16)}, n.input(2, 5, 48))
	x = n.add(op.Split{Axis: 2, Parts: 3}, x).Node.Out[1]
	x = n.add(op.Transpose{Perm: op.Ints{1, 0, 2}}, n.add(op.Squeeze{}, x))
	x = n.add(op.Expand{Shape: tensor.DimsOf(3, -1, -1, -1)}, n.add(op.Slice{Start: tensor.DimsOf(1)}, x))
	n.output(x)
	if n.check(nil); !slices.Equal(n.kernels(), []string{"copy"}) {
		t.Errorf("the steps are %v, want only the output's copy", n.kernels())
	}
}

func TestEmbedding(t *testing.T) {
	n := newNet(t, 1)
	n.output(n.add(op.Embedding{Count: 7, Size: 300}, must(n.AddInput("ids", tensor.I64, tensor.DimsOf(2, 90))).Value))
	in := []*tensor.Tensor{n.random(0, 7, 2, 90).Convert(tensor.I64)}
	p, out := n.program(kernels.Portable, nil), make([]*tensor.Tensor, 1)
	n.agree(p, 3, in, must(n.Reference(in, nil)))
	c := p.NewContext(1)
	if allocations := testing.AllocsPerRun(3, func() { _ = c.Run(context.Background(), out, in) }); allocations > 0 {
		t.Errorf("a call allocates %v times", allocations)
	}
	for _, index := range []int64{-1, 7, 1 << 40} {
		in[0].SetInt(100, index)
		want := fmt.Sprintf("layer \"layer0\": index %d is outside the range of 0 to 6", index)
		_, reference := n.Reference(in, nil)
		if err := c.Run(context.Background(), out, in); fmt.Sprint(err) != want || fmt.Sprint(reference) != want {
			t.Errorf("got %v, and from the reference %v, want %s", err, reference, want)
		}
	}
}
