package weights_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines/weights"
)

// values reads every tensor but those named in skip.
func values(t *testing.T, f *weights.File, skip string) map[string][]float64 {
	t.Helper()
	all := map[string][]float64{}
	for i, e := range f.Entries() {
		if e.Name == skip {
			continue
		}
		got, err := f.Read(i)
		if err != nil {
			t.Fatal(err)
		}
		if got.Type() != e.Type || !got.Shape().Equal(e.Shape) {
			t.Errorf("read %v for entry %v", got, e)
		}
		all[e.Name] = []float64{}
		for j := range got.Len() {
			all[e.Name] = append(all[e.Name], got.Float(j))
		}
	}
	return all
}

func open(t *testing.T, path string) *weights.File {
	t.Helper()
	f, err := weights.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func TestEveryDialectGivesTheSameValues(t *testing.T) {
	paths, _ := filepath.Glob("testdata/good/*.wts")
	if len(paths) == 0 {
		t.Fatal("no samples")
	}
	for _, path := range paths {
		name := filepath.Base(path)
		t.Run(name, func(t *testing.T) {
			prefix := ""
			if name == "module-prefix.wts" {
				prefix = "module."
			}
			want := map[string][]float64{prefix + "fc.weight": {1, -2, 0, 0.5, 0.25, 8.625}, prefix + "fc.bias": {0.125, -3}}
			if name == "bookkeeping.wts" {
				want["bn.num_batches_tracked"], want["empty"] = []float64{937}, []float64{}
			}
			f := open(t, path)
			if diff := cmp.Diff(want, values(t, f, "")); diff != "" {
				t.Error(diff)
			}
			if got := f.Entries()[0]; got.Flat != (name != "typed-binary.wts") || got.Flat != (len(got.Shape) == 1) {
				t.Errorf("first entry is %+v", got)
			}
		})
	}
}

func TestBadFilesNameTheCause(t *testing.T) {
	for name, want := range map[string]string{
		"huge-count.wts":    `line 2: tensor "fc.weight": declares 900000000000 values, but only 10 bytes follow`,
		"lfs-pointer.wts":   "Git LFS pointer",
		"not-hex.wts":       `line 2: tensor "fc.weight": value 4 of 6 is "0.500000": that is a decimal number`,
		"repeated-name.wts": `line 4: tensor "fc.weight" is repeated; the name is first used on line 2`,
		"truncated.wts":     `line 3: tensor "fc.bias": value 1 of 2 is "3e0000": the file is truncated`,
		".":                 "is a folder",
	} {
		path := filepath.Join("testdata", "bad", name)
		if _, err := weights.Open(path); err == nil || !strings.HasPrefix(err.Error(), path) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
}

// These two are well formed. It is for a network to find that they do not suit it.
func TestWeightsOfAnotherModelOpen(t *testing.T) {
	if e := open(t, "testdata/bad/missing-key.wts").Entries()[0]; e.Name != "classifier.weight" {
		t.Errorf("got %+v", e)
	}
	if e := open(t, "testdata/bad/other-class-count.wts").Entries()[0]; e.Shape.Len() != 12 {
		t.Errorf("got %+v", e)
	}
}

// The sample was written by the safetensors library, from PyTorch.
func TestSafetensorsIsKnownByContent(t *testing.T) {
	data, err := os.ReadFile("testdata/torch.safetensors")
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "misnamed.wts")
	if err := os.WriteFile(path, data, 0o666); err != nil {
		t.Fatal(err)
	}
	f := open(t, path)
	want := map[string][]float64{"uint8": {200}, "uint16": {60000, 1}, "uint32": {4e9, 1}, "bool": {1, 0}, "scalar": {937}, "empty": {}}
	for _, name := range []string{"float32", "float16", "bfloat16", "int8", "int16", "int32", "int64"} {
		want[name] = []float64{1, -2, 0, 3, 100, 7}
	}
	if diff := cmp.Diff(want, values(t, f, "float64")); diff != "" {
		t.Error(diff)
	}
	if len(f.Entries()) != len(want)+1 || f.Metadata()["format"] != "pt" {
		t.Errorf("got entries %v and metadata %v", f.Entries(), f.Metadata())
	}
	for i, e := range f.Entries() {
		if _, err := f.Read(i); e.Flat || e.Name == "float64" && (err == nil || !strings.Contains(err.Error(), `"float64": is f64`)) {
			t.Errorf("%+v: read gave %v", e, err)
		}
	}
}
