package nn_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/netgraph"
)

func init() {
	op.Register("swapaxes", transpose{})
	op.Register("both", both{})
	op.Register("table", table{})
}

// transpose swaps the axes of a matrix.
type transpose struct{}

func (transpose) Infer(in []op.Info) ([]op.Info, error) {
	if len(in[0].Shape) != 2 {
		return nil, &op.AttrError{Attr: "input", Problem: "is no matrix"}
	}
	return []op.Info{{Type: in[0].Type, Shape: tensor.Shape{in[0].Shape[1], in[0].Shape[0]}}}, nil
}

func (transpose) Eval(out, in []*tensor.Tensor) error {
	rows, columns := in[0].Shape()[0], in[0].Shape()[1]
	for i := range in[0].Len() {
		out[0].SetFloat(i%columns*rows+i/columns, in[0].Float(i))
	}
	return nil
}

// both gives its input and the negation of it.
type both struct{}

func (both) OutputNames() []string { return []string{"plus", "minus"} }

func (both) Infer(in []op.Info) ([]op.Info, error) { return []op.Info{in[0], in[0]}, nil }

func (both) Eval(out, in []*tensor.Tensor) error {
	for i := range in[0].Len() {
		out[0].SetFloat(i, in[0].Float(i))
		out[1].SetFloat(i, -in[0].Float(i))
	}
	return nil
}

// table has no inputs, and gives its integer weight.
type table struct{}

func (table) Weights([]op.Info) ([]op.Weight, error) {
	return []op.Weight{{Name: "ids", Shape: tensor.Shape{2}, Type: tensor.I64}}, nil
}

func (table) Infer(in []op.Info) ([]op.Info, error) { return in, nil }

func (table) Eval(out, in []*tensor.Tensor) error {
	copy(out[0].Bytes(), in[0].Bytes())
	return nil
}

// file is a Source that, like a .wts file, may lack shapes and repeat names.
type file struct {
	entries []weights.Entry
	tensors []*tensor.Tensor
	reads   int
}

func (f *file) Entries() []weights.Entry { return f.entries }

func (f *file) Read(i int) (*tensor.Tensor, error) {
	f.reads++
	return f.tensors[i], nil
}

func (f *file) put(name string, t *tensor.Tensor, flat bool) *file {
	f.entries = append(f.entries, weights.Entry{Name: name, Type: t.Type(), Shape: t.Shape(), Flat: flat})
	f.tensors = append(f.tensors, t)
	return f
}

func (f *file) values(name string, values ...float32) *file {
	return f.put(name, tensor.From(values, len(values)), true)
}

// flat takes names and counts in turn, and holds that many zeros under each name.
func flat(pairs ...any) *file {
	f := &file{}
	for pair := range slices.Chunk(pairs, 2) {
		f.values(pair[0].(string), make([]float32, pair[1].(int))...)
	}
	return f
}

// linear holds a dense layer that takes [1, 2, 4] to [-2.875, 32.5].
func linear(weight, bias string) *file {
	return flat().values(weight, 1, -2, 0, 0.5, 0.25, 8.625).values(bias, 0.125, -3)
}

func vector(n *nn.Network) *nn.Value { return n.Input("x", tensor.F32, 1, 3) }

func picture(n *nn.Network) *nn.Value { return n.Input("x", tensor.F32, 1, 3, 8, 8) }

func conv(filters, kernel int) op.Conv { return op.Conv{Filters: filters, Kernel: op.Ints{kernel}} }

// wantOutput runs n on [1, 2, 4].
func wantOutput(t *testing.T, n *nn.Network, want ...float32) {
	t.Helper()
	if err := n.Err(); err != nil {
		t.Fatal(err)
	}
	out, err := netgraph.Of(n).Reference([]*tensor.Tensor{tensor.From([]float32{1, 2, 4}, 1, 3)}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(want, tensor.Data[float32](out[0])); diff != "" {
		t.Errorf("output (-want +got):\n%s", diff)
	}
}

func wantErrors(t *testing.T, n *nn.Network, want ...string) {
	t.Helper()
	for range 2 { // Asking must change nothing.
		var got []string
		if err := n.Err(); err != nil {
			got = strings.Split(err.Error(), "\n")
		}
		if !slices.Equal(want, got) {
			t.Fatalf("got errors:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
		}
	}
}
