package preprocess_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"image"
	"image/color"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines/preprocess"
	"github.com/kiln-engine/kiln/engines/tensor"
)

func declare(t *testing.T, fields string) (m preprocess.Image) {
	t.Helper()
	if err := json.Unmarshal([]byte("{"+fields+"}"), &m); err != nil {
		t.Fatal(err)
	}
	return m
}

// twoPixels is one row, away from the origin.
func twoPixels() image.Image {
	img := image.NewRGBA(image.Rect(5, 5, 7, 6))
	img.Set(5, 5, color.RGBA{10, 20, 30, 255})
	img.Set(6, 5, color.RGBA{40, 50, 60, 255})
	return img
}

func TestApply(t *testing.T) {
	for _, c := range []struct {
		fields string
		dims   tensor.Dims
		shape  tensor.Shape
		want   []float32
	}{
		{`"scale": 1`, tensor.DimsOf("n", 3, "h", "w"), tensor.Shape{1, 3, 1, 2}, []float32{10, 40, 20, 50, 30, 60}},
		{`"scale": 1, "layout": "nhwc"`, tensor.DimsOf(1, 2, 3), tensor.Shape{1, 2, 3}, []float32{10, 20, 30, 40, 50, 60}},
		{`"scale": 1, "color": "bgr", "mean": [30, 0, 0], "std": 2`, tensor.DimsOf(3, 1, 2), tensor.Shape{3, 1, 2}, []float32{0, 15, 10, 25, 5, 20}},
		{`"scale": 1`, tensor.DimsOf(1, 2), tensor.Shape{1, 2}, []float32{18, 48}},
		{`"scale": 1, "letterbox": true, "pad": 0`, tensor.DimsOf("n", 2, 2), tensor.Shape{1, 2, 2}, []float32{18, 48, 0, 0}},
	} {
		got, err := declare(t, c.fields).Apply(twoPixels(), c.dims, tensor.F32)
		if err != nil || !got.Shape().Equal(c.shape) {
			t.Errorf("%s: got %v, %v, want %v", c.fields, got, err, c.shape)
		} else if diff := cmp.Diff(c.want, tensor.Data[float32](got)); diff != "" {
			t.Errorf("%s: %s", c.fields, diff)
		}
	}
}

func TestRefusesWhatCannotTakeEffect(t *testing.T) {
	for fields, want := range map[string]string{
		`"crop": 7`:                      "crop gives 7x7, but the input takes 8x8",
		`"resize": [8, 9]`:               "resize gives 8x9",
		`"resize": 10`:                   "add crop: [8, 8]",
		`"resize": 8`:                    "a 1x2 picture becomes 8x16",
		`"resize": 0`:                    "resize is [0]",
		`"crop": 8, "letterbox": true`:   "not both",
		`"crop": 8, "filter": "bicubic"`: "filter has no effect",
		`"pad": 0`:                       "without letterbox",
		`"mean": [1, 2]`:                 "mean has 2 values",
		`"std": 0`:                       "want a positive number",
		`"color": "gray"`:                "does not fit",
		`"layout": "nhwc"`:               "want 1 or 3 channels",
		`"filter": "lanczos"`:            "want one of",
	} {
		_, err := declare(t, fields).Apply(twoPixels(), tensor.DimsOf(1, 3, 8, 8), tensor.F32)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", fields, err, want)
		}
	}
	if err := declare(t, `"mean": 1`).Check(tensor.DimsOf(1, 3, 8, 8), tensor.U8); err == nil {
		t.Error("a u8 input took a mean")
	}
}

func TestDecodeRefuses(t *testing.T) {
	huge := must(os.ReadFile("testdata/plain.bmp"))
	binary.LittleEndian.PutUint64(huge[18:], 50000<<32|50000)
	for want, data := range map[string][]byte{
		"over the limit": huge,
		"cut short":      must(os.ReadFile("testdata/wide.png"))[:20],
		"not a PNG":      []byte("GIF89a"),
	} {
		if _, err := preprocess.Decode(bytes.NewReader(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, path := range must(filepath.Glob("testdata/*.*[gp]")) {
		f.Add(must(os.ReadFile(path)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		img, err := preprocess.Decode(bytes.NewReader(data))
		if err != nil {
			return
		}
		if _, err := (preprocess.Image{Letterbox: true}).Apply(img, tensor.DimsOf(1, 3, 5, 4), tensor.F32); err != nil {
			t.Fatal(err)
		}
	})
}
