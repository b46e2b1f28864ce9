package op_test

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

func outputsAsFloats(t *testing.T, o op.Operator, in ...*tensor.Tensor) (all [][]float32) {
	t.Helper()
	out, err := graph.Apply(o, in)
	if err != nil {
		t.Fatal(err)
	}
	for _, y := range out {
		all = append(all, tensor.Data[float32](y.Convert(tensor.F32)))
	}
	return all
}

func TestNMS(t *testing.T) {
	// The first three boxes overlap by 0.6 or more. The last is far away, and scores exactly the threshold.
	boxes := tensor.From([]float32{2, 2, 4, 4, 3, 2, 4, 4, 2, 2, 4, 4, 9, 9, 2, 2}, 1, 4, 4)
	scores := tensor.From([]float32{0.5, 0, 0.75, 0.625, 0, 0.5, 0.25, 0}, 1, 4, 2)
	for name, c := range map[string]struct {
		op   op.NMS
		want [][]float32
	}{
		"by class":    {op.NMS{Max: 3}, [][]float32{{1, 0, 5, 4, 0, 0, 4, 4, 0, 0, 0, 0}, {0.75, 0.5, 0}, {0, 1, -1}, {2}, {1, 2, -1}}},
		"agnostic":    {op.NMS{Max: 2, Agnostic: true}, [][]float32{{1, 0, 5, 4, 0, 0, 0, 0}, {0.75, 0}, {0, -1}, {1}, {1, -1}}},
		"every label": {op.NMS{Max: 2, MultiLabel: true}, [][]float32{{1, 0, 5, 4, 1, 0, 5, 4}, {0.75, 0.625}, {0, 1}, {2}, {1, 1}}},
		"tie":         {op.NMS{Max: 2, IoU: new(0.6)}, [][]float32{{1, 0, 5, 4, 0, 0, 4, 4}, {0.75, 0.5}, {0, 0}, {2}, {1, 0}}},
	} {
		c.op.Center = true
		if diff := cmp.Diff(c.want, outputsAsFloats(t, c.op, boxes, scores)); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestMaxPoolIndices(t *testing.T) {
	x := tensor.From([]float32{0, 7, 0, 0, 0, 7, 0, 0, 0, 5, 0, 0}, 1, 2, 2, 3)
	for kind, want := range map[string][]float32{"channel": {1, 3}, "tensor": {1, 9}, "reversed": {2, 7}} {
		got := outputsAsFloats(t, op.MaxPool{Kernel: op.Ints{2, 3}, Indices: kind}, x)
		if diff := cmp.Diff([][]float32{{7, 5}, want}, got); diff != "" {
			t.Errorf("%s: %s", kind, diff)
		}
	}
}
