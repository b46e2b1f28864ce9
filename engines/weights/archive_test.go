package weights_test

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/checkpoint"
	"github.com/kiln-engine/kiln/internal/f64"
)

// contents describes each tensor by its type, shape and bytes.
func contents(t *testing.T, name string) map[string]string {
	t.Helper()
	f, all := open(t, "testdata/zip/"+name), map[string]string{}
	for i, e := range f.Entries() {
		got, err := f.Read(i)
		if refusal, ok := errors.AsType[*f64.Refusal](err); ok != (e.Name == "float64") {
			t.Errorf("%s: %s gave %v", name, e.Name, err)
		} else if ok {
			got, err = refusal.Truncated, nil
		}
		if err != nil {
			t.Fatal(err)
		}
		if got.Type() != e.Type || !got.Shape().Equal(e.Shape) {
			t.Errorf("%s: read %v for entry %v", name, got, e)
		}
		all[e.Name] = got.String() + string(got.Bytes())
	}
	return all
}

// The samples come from testdata/zip/write.py.
func TestArchivesMatchSafetensors(t *testing.T) {
	for name, twin := range map[string]string{"tensors.pt": "tensors", "tensors-nested.pt": "tensors", "tensors.npz": "tensors", "module.pt": "module"} {
		want := contents(t, twin+".safetensors")
		if name == "tensors.npz" {
			delete(want, "bfloat16")
		}
		if diff := cmp.Diff(want, contents(t, name)); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
	if got := open(t, "testdata/zip/tensors-nested.pt").Metadata()["checkpoint.skipped"]; got != "epoch, args, optimizer" {
		t.Errorf("skipped %q", got)
	}
}

func TestUnreadableCheckpointsNameTheCause(t *testing.T) {
	for name, want := range map[string]string{
		"script.pt": "is a TorchScript program",
		"legacy.pt": "legacy format",
		"object.pt": `holds a pickled "argparse.Namespace", which only Python can rebuild`,
		"sparse.pt": `tensor "w": is not a plain dense tensor`,
		"cycle.pt":  "contain themselves",
	} {
		if _, err := weights.Open("testdata/zip/" + name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
}

func TestDamagedCheckpoint(t *testing.T) {
	data, err := os.ReadFile("testdata/zip/tensors.pt")
	if err != nil {
		t.Fatal(err)
	}
	flipped := bytes.Replace(data, []byte("\x00\x00\xb8\x41"), []byte("\x00\x00\xb9\x41"), 1) // The value 23.
	for want, content := range map[string][]byte{"cut short": data[:len(data)/2], "checksum": flipped} {
		path := filepath.Join(t.TempDir(), "model.pt")
		if err := os.WriteFile(path, content, 0o666); err != nil {
			t.Fatal(err)
		}
		f, err := weights.Open(path)
		if err == nil {
			_, err = f.Read(0)
			_ = f.Close()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// FuzzCheckpoint varies the pickle, which a checksum would shield if the whole file varied.
func FuzzCheckpoint(f *testing.F) {
	for _, name := range []string{"tensors", "tensors-nested", "module", "object", "sparse", "cycle"} {
		z, err := zip.OpenReader("testdata/zip/" + name + ".pt")
		if err != nil {
			f.Fatal(err)
		}
		r, err := z.Open(name + "/data.pkl")
		if err != nil {
			f.Fatal(err)
		}
		seed, err := io.ReadAll(r)
		if err := errors.Join(err, z.Close()); err != nil {
			f.Fatal(err)
		}
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, pickle []byte) {
		var file bytes.Buffer
		z := zip.NewWriter(&file)
		add := func(name string, data []byte) {
			w, err := z.CreateHeader(&zip.FileHeader{Name: name})
			if err == nil {
				_, err = w.Write(data)
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		add("a/data.pkl", pickle)
		for _, key := range strings.Fields("0 1 2 3 4 5 6 7 8 9 10 11") {
			add("a/data/"+key, make([]byte, 96))
		}
		if err := z.Close(); err != nil {
			t.Fatal(err)
		}
		c, err := checkpoint.Open(bytes.NewReader(file.Bytes()), int64(file.Len()))
		if err != nil {
			return
		}
		for i, e := range c.Entries {
			if got, err := c.Read(i); err == nil && (got.Type() != e.Type || !got.Shape().Equal(e.Shape)) {
				t.Errorf("read %v for entry %v", got, e)
			}
		}
	})
}
