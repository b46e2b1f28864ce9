package cpu

import (
	"context"
	"math"
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	portable "github.com/kiln-engine/kiln/internal/passes"
	"github.com/kiln-engine/kiln/kernels"
)

// image returns an input of 1 to 3 spatial axes, with its channels first or last in memory.
func (n net) image(channels, largest int) *graph.Value {
	rank, dims := n.pick(1, 2, 2, 2, 3), []any{n.pick(1, 2), channels}
	for range rank {
		dims = append(dims, 1+n.IntN(largest/rank))
	}
	if n.IntN(2) == 0 {
		return n.input(dims...)
	}
	return n.add(op.MaxPool{Kernel: op.Ints{1}}, n.input(dims...))
}

func (n net) wantVectorised() {
	n.t.Helper()
	if got := n.kernels(); slices.Contains(got, "reference") {
		n.t.Errorf("a layer runs on its reference: %v", got)
	}
}

func TestResize(t *testing.T) {
	for seed := range 150 {
		n := newNet(t, seed)
		x := n.image(n.pick(1, 3, 16, 70, 256), 15)
		o := op.Resize{
			Mode:        []string{"nearest", "linear", "cubic"}[n.IntN(3)],
			Coordinates: []string{"", "alignCorners", "halfPixel", "tfHalfPixel", "crop"}[n.IntN(5)],
		}
		o.Antialias = o.Mode != "nearest" && n.IntN(3) == 0
		for axis := range x.Dims {
			if axis == len(x.Dims)-1 || n.IntN(6) < 1+2*min(axis/2*2, 2) {
				o.Axes, o.Size = append(o.Axes, axis), append(o.Size, tensor.Dim{Size: 1 + n.IntN(12)})
			}
		}
		n.output(n.add(o, x), n.add(op.Resize{Scale: op.Floats{2}, Mode: o.Mode}, x))
		n.check(nil)
		n.wantVectorised()
	}
}

func TestLargeAndAdaptivePools(t *testing.T) {
	for seed := range 60 {
		n := newNet(t, seed)
		x := n.image(n.pick(1, 5, 16, 70), 40)
		k := n.pick(5, 9, 13) - 2*max(len(x.Dims)-4, 0)*2
		kernel, pad, stride, size := op.Ints{k}, op.Ints{k / 2}, op.Ints{n.pick(1, 1, 2)}, op.Ints{1 + n.IntN(7)}
		n.output(
			n.add(op.MaxPool{Kernel: kernel, Stride: stride, Pad: pad, Ceil: n.IntN(2) == 0}, x),
			n.add(op.AvgPool{Kernel: kernel, Stride: stride, Pad: pad, Ceil: n.IntN(2) == 0, ExcludePad: n.IntN(2) == 0}, x),
			n.add(op.AdaptiveAvgPool{Size: size}, x), n.add(op.AdaptiveMaxPool{Size: size}, x),
			n.add(op.GlobalMaxPool{}, x), n.add(op.GlobalAvgPool{}, x))
		n.check(nil)
		n.wantVectorised()
	}
}

func TestPoolOrResizeToTheSameSizeIsFree(t *testing.T) {
	n := newNet(t, 0)
	n.output(n.add(op.Resize{Size: tensor.DimsOf(7, 7), Mode: "linear"}, n.add(op.AdaptiveAvgPool{Size: op.Ints{7}}, n.input(1, 8, 7, 7))))
	if got := n.kernels(); !slices.Equal(got, []string{"copy"}) {
		t.Errorf("got steps %v, want only the copy to the output", got)
	}
}

func TestTransposedConvolution(t *testing.T) {
	for seed := range 120 {
		n := newNet(t, seed)
		groups := n.pick(1, 1, 2, 3)
		x := n.image(groups*n.pick(1, 3, 9), 10)
		o, rank := op.ConvTranspose{Filters: groups * n.pick(1, 2, 5), Groups: groups}, len(x.Dims)-2
		o.Pad = make(op.Ints, 2*rank)
		for i := range rank {
			k, s, d := n.pick(1, 2, 3, 4), n.pick(1, 2, 2, 3), n.pick(1, 1, 2)
			o.Kernel, o.Stride, o.Dilation, o.OutputPad = append(o.Kernel, k), append(o.Stride, s), append(o.Dilation, d), append(o.OutputPad, n.IntN(s+1))
			full := (x.Dims[2+i].Size-1)*s + (k-1)*d + 1
			o.Pad[i] = n.IntN(min(full, 6))
			o.Pad[rank+i] = n.IntN(min(full-o.Pad[i], 6))
		}
		if n.IntN(5) == 0 {
			o.Pad, o.OutputPad, o.PadMode = nil, nil, []string{"same", "sameLower"}[n.IntN(2)]
		}
		n.finish(n.add(o, x))
		n.check(nil)
		n.wantVectorised()
	}
}

func TestTransposedConvolutionAbsorbsWhatFollows(t *testing.T) {
	n := newNet(t, 1, graph.Range{Name: "width", Min: 1, Opt: 5, Max: 9})
	y := n.add(op.ConvTranspose{Filters: 6, Groups: 2, Kernel: op.Ints{4}, Stride: op.Ints{2}, Pad: op.Ints{1}}, n.input(1, 4, 3, "width"))
	n.output(n.add(op.ReLU, n.add(op.BatchNorm{}, y)))
	in := n.inputs(graph.Sizes{"width": 8})
	want := must(n.Reference(in, nil))
	if err := portable.Simplify(n.Graph); err != nil {
		t.Fatal(err)
	}
	n.agree(n.program(kernels.Supported()[0], nil), 2, in, want)
	if got, want := n.kernels(), []string{"gemm", "interleave"}; !slices.Equal(got[1:len(got)-1], want) {
		t.Errorf("got steps %v, want %v between the changes of layout", got, want)
	}
}

func TestSuppression(t *testing.T) {
	for seed := range 60 {
		n := newNet(t, seed)
		batch, count, kind := n.pick(1, 3), n.pick(1, 17, 900), n.IntN(3)
		o := op.NMS{
			Max: n.pick(1, 20, 300), IoU: new(n.Float64()), Score: new([]float64{-0.5, 0.5, 0.99}[n.IntN(3)]),
			Center: n.IntN(2) == 0, Agnostic: kind == 1, MultiLabel: kind == 2,
		}
		n.output(n.add(o, n.input(batch, count, 4), n.input(batch, count, n.pick(1, 3, 80))).Node.Out...)
		in := n.inputs(nil)
		for i := range in[1].Len() * (seed % 2) {
			in[1].SetFloat(i, math.Round(8*in[1].Float(i))/8) // Ties.
		}
		in[1].SetFloat(n.IntN(in[1].Len()), math.NaN())
		want := must(n.Reference(in, nil))
		for _, isa := range kernels.Supported() {
			n.agree(n.program(isa, nil), n.pick(1, 3), in, want)
		}
		n.wantVectorised()
	}
}

// BenchmarkSpatial reports the time of a layer's own steps on one thread, with its input already channels-last.
func BenchmarkSpatial(b *testing.B) {
	one := op.Ints{1}
	for name, c := range map[string]struct {
		op   op.Operator
		dims []any
	}{
		"nearest":    {op.Resize{Scale: op.Floats{2}}, []any{1, 128, 40, 40}},
		"linear":     {op.Resize{Scale: op.Floats{2}, Mode: "linear"}, []any{1, 128, 64, 64}},
		"maxpool5":   {op.MaxPool{Kernel: op.Ints{5}, Stride: one, Pad: op.Ints{2}}, []any{1, 256, 20, 20}},
		"maxpool13":  {op.MaxPool{Kernel: op.Ints{13}, Stride: one, Pad: op.Ints{6}}, []any{1, 256, 20, 20}},
		"global":     {op.GlobalAvgPool{}, []any{1, 96, 56, 56}},
		"transposed": {op.ConvTranspose{Filters: 128, Kernel: op.Ints{2}, Stride: op.Ints{2}}, []any{1, 256, 64, 64}},
		"nms":        {op.NMS{}, nil},
	} {
		b.Run(name, func(b *testing.B) {
			n := newNet(b, 0)
			if c.dims == nil {
				n.output(n.add(c.op, n.input(1, 25200, 4), n.input(1, 25200, 80)))
			} else {
				n.output(n.add(c.op, n.add(op.MaxPool{Kernel: one}, n.input(c.dims...))))
			}
			layer, in, out := n.Nodes[len(n.Nodes)-1].Name, n.inputs(nil), []*tensor.Tensor{nil}
			if c.dims == nil {
				in[1] = n.random(0, 0.2501, 1, 25200, 80) // About 800 candidates.
			}
			run, total := n.program(kernels.Supported()[0], nil).NewContext(1), 0.0
			for b.Loop() {
				for _, s := range must(run.Profile(context.Background(), out, in)) {
					if slices.Contains(s.Layers, layer) {
						total += float64(s.Time)
					}
				}
			}
			b.ReportMetric(total/float64(b.N), "ns/op")
		})
	}
}
