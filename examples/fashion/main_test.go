package main

import (
	"bytes"
	"compress/gzip"
	"image"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/kiln-engine/kiln/engines"
	"github.com/kiln-engine/kiln/engines/tensor"
)

func TestRunWithoutArguments(t *testing.T) {
	var out bytes.Buffer
	if err := run(t.Context(), &out, nil); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"It matches PyTorch", "pictures/sneaker.png: Sneaker ("} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("output lacks %q:\n%s", want, &out)
		}
	}
}

func TestRunClassifiesFilesAndNamesABadOne(t *testing.T) {
	var out bytes.Buffer
	err := run(t.Context(), &out, []string{"pictures/ankle-boot.png", "pictures/bag.png", "pictures/trouser.png", "pictures/bag.txt"})
	if want := "pictures/bag.txt: image: unknown format"; err == nil || err.Error() != want {
		t.Errorf("got error %v, want %q", err, want)
	}
	for _, want := range []string{"ankle-boot.png: Ankle boot (", "bag.png: Bag (", "trouser.png: Trouser ("} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("output lacks %q:\n%s", want, &out)
		}
	}
}

func TestCheckFailsOnAWrongReference(t *testing.T) {
	engine := mustBuild(t)
	picture, err := embedded.ReadFile("pictures/bag.png")
	if err != nil {
		t.Fatal(err)
	}
	for _, value := range []string{"1\n", "NaN\n"} {
		_, err := check(t.Context(), engine, fstest.MapFS{
			"pictures/bag.png": {Data: picture},
			"pictures/bag.txt": {Data: []byte(strings.Repeat(value, 10))},
		})
		if err == nil || !strings.Contains(err.Error(), "differ from PyTorch's") {
			t.Errorf("reference of %q: got error %v, want a difference", value, err)
		}
	}
}

func TestAccuracyOnTheTestSet(t *testing.T) {
	const side = 28
	pixels, labels := readIDX(t, "t10k-images-idx3-ubyte.gz", 16), readIDX(t, "t10k-labels-idx1-ubyte.gz", 8)
	engine := mustBuild(t)
	in := engine.Inputs()[0]
	right := 0
	for i, label := range labels {
		img := &image.Gray{Pix: pixels[i*side*side:][:side*side], Stride: side, Rect: image.Rect(0, 0, side, side)}
		x, err := in.Image.Apply(img, in.Dims, in.Type)
		if err != nil {
			t.Fatal(err)
		}
		outputs, err := engine.Run(t.Context(), map[string]*tensor.Tensor{"image": x})
		if err != nil {
			t.Fatal(err)
		}
		if class, _ := top(tensor.Data[float32](outputs["logits"])); class == int(label) {
			right++
		}
	}
	t.Logf("%d of %d right", right, len(labels))
	if len(labels) != 10000 || right < 9000 {
		t.Error("want at least 9000 of 10000")
	}
}

func mustBuild(t *testing.T) *engines.Engine {
	t.Helper()
	engine, err := build(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = engine.Close() })
	return engine
}

// readIDX returns what follows the header in a file of the data set.
func readIDX(t *testing.T, name string, header int) []byte {
	t.Helper()
	file, err := os.Open(filepath.Join("/usr/share/datasets/fashion-mnist", name))
	if err != nil {
		t.Skipf("needs Debian's dataset-fashion-mnist: %v", err)
	}
	defer file.Close()
	r, err := gzip.NewReader(file)
	if err != nil {
		t.Fatal(err)
	}
	data, err := io.ReadAll(r)
	if err != nil {
		t.Fatal(err)
	}
	return data[header:]
}
