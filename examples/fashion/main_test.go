package main

import (
	"bytes"
	"compress/gzip"
	"image"
	"io"
	"os"
	"path/filepath"
	"slices"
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
	for _, want := range []string{"It matches PyTorch", "In bf16", "In f16", "In int8", "pictures/sneaker.png: Sneaker ("} {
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
	engine := mustBuild(t, f32)
	picture, err := embedded.ReadFile("pictures/bag.png")
	if err != nil {
		t.Fatal(err)
	}
	for _, value := range []string{"1\n", "NaN\n"} {
		_, err := check(t.Context(), engine, fstest.MapFS{
			"pictures/bag.png": {Data: picture},
			"pictures/bag.txt": {Data: []byte(strings.Repeat(value, 10))},
		}, f32.tolerance)
		if err == nil || !strings.Contains(err.Error(), "differ from PyTorch's") {
			t.Errorf("reference of %q: got error %v, want a difference", value, err)
		}
	}
}

func TestAccuracyOnTheTestSet(t *testing.T) {
	pixels, labels := readIDX(t, "t10k-images-idx3-ubyte.gz", 16), readIDX(t, "t10k-labels-idx1-ubyte.gz", 8)
	exact := classify(t, f32, pixels)
	right := same(exact, labels)
	t.Logf("f32: %d of %d right", right, len(labels))
	if len(labels) != 10000 || right < 9000 {
		t.Fatal("want at least 9000 of 10000")
	}
	for _, p := range lower {
		name, classes := p.options.Precision, classify(t, p, pixels)
		lost, agree := right-same(classes, labels), same(classes, exact)
		t.Logf("%s: %d right, %d as in f32", name, right-lost, agree)
		if lost > 50 {
			t.Errorf("%s loses %.2f points of top-1, want at most 0.5", name, float64(lost)/100)
		}
		if name != "int8" && agree < 9900 {
			t.Errorf("%s agrees with f32 on %.2f%%, want at least 99%%", name, float64(agree)/100)
		}
	}
}

// classify returns the top class of each picture in pixels.
func classify(t *testing.T, p precision, pixels []byte) (classes []byte) {
	t.Helper()
	const side = 28
	engine := mustBuild(t, p)
	in := engine.Inputs()[0]
	for picture := range slices.Chunk(pixels, side*side) {
		x, err := in.Image.Apply(&image.Gray{Pix: picture, Stride: side, Rect: image.Rect(0, 0, side, side)}, in.Dims, in.Type)
		if err != nil {
			t.Fatal(err)
		}
		outputs, err := engine.Run(t.Context(), map[string]*tensor.Tensor{"image": x})
		if err != nil {
			t.Fatal(err)
		}
		class, _ := top(tensor.Data[float32](outputs["logits"]))
		classes = append(classes, byte(class))
	}
	return classes
}

func same(a, b []byte) (count int) {
	for i := range a {
		if a[i] == b[i] {
			count++
		}
	}
	return count
}

func mustBuild(t *testing.T, p precision) *engines.Engine {
	t.Helper()
	engine, _, err := build(t.Context(), p.options)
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
