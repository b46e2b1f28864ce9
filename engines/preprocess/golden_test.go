package preprocess_test

import (
	"bytes"
	"encoding/json"
	"flag"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/kiln-engine/kiln/engines/preprocess"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/npy"
)

var golden = flag.String("golden", "testdata", "folder written by make_golden.py")

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestMatchesPillowOpenCVAndTorchvision(t *testing.T) {
	read := func(name string) []byte { return must(os.ReadFile(filepath.Join(*golden, name))) }
	var cases []struct {
		File  string
		Image preprocess.Image
		Off   float64
	}
	if err := json.Unmarshal(read("golden.json"), &cases); err != nil {
		t.Fatal(err)
	}
	data := read("golden.npz")
	archive := must(npy.OpenArchive(bytes.NewReader(data), int64(len(data))))
	for i, c := range cases {
		want := must(must(archive.Read(strconv.Itoa(i))).Tensor(0))
		s := want.Shape()
		img := must(preprocess.Decode(bytes.NewReader(read(c.File))))
		got, err := c.Image.Apply(img, tensor.DimsOf("batch", s[1], s[2], s[3]), want.Type())
		if err != nil || !got.Shape().Equal(s) {
			t.Errorf("%s %+v: got %v, %v, want %v", c.File, c.Image, got, err, want)
			continue
		}
		worst, differing := 0.0, 0
		for j := range want.Len() {
			if d := math.Abs(got.Float(j) - want.Float(j)); d != 0 {
				worst, differing = max(worst, d), differing+1
			}
		}
		report := t.Logf
		if !(worst <= c.Off) {
			report = t.Errorf
		}
		if differing > 0 {
			report("%s to %v, %+v: %d of %d values differ, by up to %v", c.File, s, c.Image, differing, want.Len(), worst)
		}
	}
}
