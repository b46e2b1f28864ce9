package convert

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
)

func TestFlatTensorsReadBackFlat(t *testing.T) {
	path := filepath.Join(t.TempDir(), "in.wts")
	if err := os.WriteFile(path, []byte("2\nz 0 2 3f800000 0 \na 3 1 7 \n"), 0o666); err != nil {
		t.Fatal(err)
	}
	out := path + ".safetensors"
	for _, float := range []tensor.DType{tensor.F32, tensor.BF16, tensor.F32} {
		if _, err := File(t.Context(), path, out, Options{Float: float}); err != nil {
			t.Fatal(err)
		}
		path, out = out, out+".safetensors"
	}
	f, err := weights.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	want := []weights.Entry{
		{Name: "a", Type: tensor.I32, Shape: tensor.Shape{1}, Flat: true},
		{Name: "z", Type: tensor.F32, Shape: tensor.Shape{2}, Flat: true},
	}
	if diff := cmp.Diff(want, f.Entries()); diff != "" {
		t.Error(diff)
	}
}

func TestIntegersAreKeptExactlyOrRefused(t *testing.T) {
	for _, test := range []struct {
		value int64
		to    tensor.DType
		fits  bool
	}{
		{1 << 24, tensor.F32, true},
		{1<<24 + 1, tensor.F32, false},
		{1<<63 - 1, tensor.F32, false},
		{-1 << 31, tensor.I32, true},
		{1 << 31, tensor.I32, false},
	} {
		_, err := new(changes).cast("n", tensor.From([]int64{test.value}), test.to)
		if (err == nil) != test.fits {
			t.Errorf("%+v: got %v", test, err)
		}
	}
}
