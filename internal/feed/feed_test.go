package feed

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

func twoInputs(t *testing.T) *graph.Graph {
	t.Helper()
	g := &graph.Graph{Ranges: []graph.Range{{Name: "batch", Min: 1, Opt: 2, Max: 4}}}
	if _, err := g.AddInput("ids", tensor.I64, tensor.DimsOf("batch", 50)); err != nil {
		t.Fatal(err)
	}
	if _, err := g.AddInput("x", tensor.F32, tensor.DimsOf("batch", 2)); err != nil {
		t.Fatal(err)
	}
	return g
}

func TestSeededValuesRepeatAndAreValidIndices(t *testing.T) {
	first, err := Inputs(twoInputs(t), Request{})
	if err != nil {
		t.Fatal(err)
	}
	second, _ := Inputs(twoInputs(t), Request{})
	for i := range first {
		if !bytes.Equal(first[i].Bytes(), second[i].Bytes()) {
			t.Errorf("input %d differs between calls", i)
		}
	}
	if ids := tensor.Data[int64](first[0]); slices.Min(ids) != 0 || slices.Max(ids) != 1 {
		t.Errorf("got integers %v, want 0s and 1s", ids)
	}
	if x := tensor.Data[float32](first[1]); slices.Min(x) < 0 || slices.Max(x) >= 1 || x[0] == x[1] {
		t.Errorf("got floats %v, want various in [0, 1)", x)
	}
}

func TestSizes(t *testing.T) {
	file := filepath.Join(t.TempDir(), "x.txt")
	if err := os.WriteFile(file, []byte("1 2 3 4 5 6"), 0o666); err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		request Request
		want    string
	}{
		{Request{}, "[i64 2x50 f32 2x2]"},
		{Request{Dims: map[string]int{"batch": 4}}, "[i64 4x50 f32 4x2]"},
		{Request{Shapes: map[string]tensor.Shape{"x": {1, 2}}}, "[i64 1x50 f32 1x2]"},
		{Request{Files: map[string]string{"x": file}}, "[i64 3x50 f32 3x2]"},
		{Request{Dims: map[string]int{"batch": 5}}, `dimension "batch" is 5, outside its range of 1 to 4`},
		{Request{Dims: map[string]int{"bacth": 1}}, `no dimension named "bacth" (the model has batch); did you mean "batch"?`},
		{Request{Files: map[string]string{"id": file}}, `no input named "id" (the model has ids, x); did you mean "ids"?`},
		{Request{Shapes: map[string]tensor.Shape{"x": {1, 3}}}, `input "x": got shape 1x3, want batch x 2`},
		{Request{Shapes: map[string]tensor.Shape{"x": {1, 2}}, Dims: map[string]int{"batch": 3}}, `input "x": dimension "batch" is 1 here, but 3 elsewhere`},
	} {
		tensors, err := Inputs(twoInputs(t), test.request)
		got := fmt.Sprint(tensors)
		if err != nil {
			got = err.Error()
		}
		if got != test.want {
			t.Errorf("%+v:\ngot  %s\nwant %s", test.request, got, test.want)
		}
	}
}
