package wts

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func read(text string) (*File, error) { return Read(strings.NewReader(text), int64(len(text))) }

func write(t testing.TB, d Dialect, f *File) string {
	t.Helper()
	var out bytes.Buffer
	if err := Write(&out, d, f.Names, func(i int) (*tensor.Tensor, error) { return f.Tensors[i], nil }); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func summary(f *File) string {
	var parts []string
	for i, t := range f.Tensors {
		values := make([]float32, t.Len())
		for j := range values {
			values[j] = float32(t.Float(j))
		}
		parts = append(parts, fmt.Sprint(f.Names[i], " ", t, " ", values))
	}
	return strings.Join(parts, "; ")
}

var accepted = map[string]string{
	"0\n": "",
	"\n1\n\n  a/b:0\t2\t3f800000   c0000000  \r\n\n": "a/b:0 f32 2 [1 -2]",
	"1\nw 0\n":                           "w f32 0 []",
	"1\nw 0 \n":                          "w f32 0 []",
	"1\nw 0 0 \n":                        "w f32 0 []",
	"1\nw 1 0\n":                         "w f32 1 [0]",
	"1\nw 1 0 \n":                        "w f16 0 []",
	"1\nw 1 40000000\n":                  "w f32 1 [2]",
	"1\nw 2 0 3f800000\n":                "w f32 2 [0 1]",
	"1\nw 2 0x3f800000 0x0":              "w f32 2 [1 0]",
	"1\nw 3 3f800000 0 1\n":              "w f32 3 [1 0 1e-45]",
	"2\nw 1 0\nv 0 1 3f800000\n":         "w f16 0 []; v f32 1 [1]",
	"2\nw 1 0 \nv 1 3f800000 \n":         "w f32 1 [0]; v f32 1 [1]",
	"2\nw 2 1 3f800000\nv 1 3f800000\n":  "w f32 2 [1e-45 1]; v f32 1 [1]",
	"2\nw 2 2 ff 7f \nv 3 1 fffffffe \n": "w i8 2 [-1 127]; v i32 1 [-2]",
	"1\nw 2 (1L, 2L) \n \n":              "w i8 1x2 [10 32]",
	"2\nw 2 () \x05\nv 0 (0, 3) ":        "w i8 scalar [5]; v f32 0x3 []",
}

func TestAccepted(t *testing.T) {
	for text, want := range accepted {
		f, err := read(text)
		if err != nil {
			t.Errorf("%q: %v", text, err)
		} else if got := summary(f); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

var refused = map[string]string{
	"":                                      "first line",
	"-1\n":                                  "first line",
	"1 w 1 3f800000\n":                      "first line",
	"2\nw 1 3f800000\n":                     "declares 2 tensors, but the file ends after 1",
	"900000000000\n":                        "ends after 0",
	"1\nw 1 3f800000\nv 1 3f800000\n":       "declares 1 tensors, but the file holds 2",
	"1\nw 2 3f800000\n3f800000\n":           "declares 2 values, but the line holds 1",
	"1\nw 1 3f800000 3f800000\n":            "declares 1 values, but the line holds 2",
	"1\nw 0 1 3f800000 3f800000\n":          "declares 1 values, but the line holds 2",
	"1\nmy w 1 3f800000\n":                  `found "w", want a count`,
	"1\nw -1\n":                             `found "-1", want a count`,
	"1\nw 2 3f8000000 3f800000\n":           "at most 8",
	"1\nw 3 3f800000 3f80000g 3f800000\n":   `value 2 of 3 is "3f80000g"`,
	"1\nw 1 1 3f800000\n":                   "at most 4",
	"1\nw 1 0x\n":                           "want hexadecimal",
	"1\nw 2 3f800000 c04\n":                 "truncated inside this word",
	"1\nw 3 00000000 3f80000 3f800000\n":    `"3f80000" has lost digits`,
	"1\nw 2 6 a ":                           "truncated",
	"2\nw 0 1 3f800000\nv 1 3f800000\n":     `line 3: tensor "v"`,
	"2\nw 1 3f800000\nv 0 1 3f800000\n":     `line 3: tensor "v"`,
	"1\nw 7 (1,) abcd\n":                    "type code is 7",
	"1\nw 0 (1,) abcdefgh\n":                "does not end after the 4 bytes",
	"1\nw 0 (99999, 99999) a\n":             "truncated",
	"1\nw 0 (4294967296, 4294967296) \n":    "over the limit",
	"1\nw 0 (-1,) abcd\n":                   "want a shape",
	"1\r\nw 0 (1,) a\r\nb\r\n":              "CR LF",
	"1\n" + strings.Repeat("x", maxToken+1): "without a space",
}

func TestRefused(t *testing.T) {
	for text, want := range refused {
		if _, err := read(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: got %v, want %q", text, err, want)
		}
	}
}

// sample has random bits, so NaNs and subnormals too, and many leading zeros.
func sample(d Dialect, sizes ...int) *File {
	random := rand.New(rand.NewPCG(1, 2))
	f := &File{}
	for _, dtype := range []tensor.DType{tensor.I32, tensor.I8, tensor.F16, tensor.F32} {
		for _, size := range sizes {
			if !d.Holds(dtype) {
				continue
			}
			t := tensor.New(dtype, size)
			for i := range t.Bytes() {
				t.Bytes()[i] = byte(random.Uint32() * min(1, random.Uint32N(4)))
			}
			f.Names, f.Tensors = append(f.Names, fmt.Sprint(dtype, ".", size)), append(f.Tensors, t)
		}
	}
	return f
}

func equal(t *testing.T, want, got *File) {
	t.Helper()
	if diff := cmp.Diff(want.Names, got.Names); diff != "" {
		t.Fatal(diff)
	}
	for i, w := range want.Tensors {
		if g := got.Tensors[i]; g.String() != w.String() || !bytes.Equal(g.Bytes(), w.Bytes()) {
			t.Fatalf("%s changed: got %v, want %v", want.Names[i], g, w)
		}
	}
}

func TestRoundTripAcrossBuffers(t *testing.T) {
	for d := A; d <= E; d++ {
		want := sample(d, 0, 1, 2, 3, bufferSize/2, 7)
		got, err := read(write(t, d, want))
		if err != nil {
			t.Fatalf("dialect %c: %v", d, err)
		}
		equal(t, want, got)
	}
}

func TestNoCutChangesAValue(t *testing.T) {
	for d := A; d <= E; d++ {
		want := sample(d, 2, 1, 5)
		text := write(t, d, want)
		for n := range text {
			if got, err := read(text[:n]); err == nil {
				equal(t, want, got)
			}
		}
	}
}

func TestShrinkingFileIsAnError(t *testing.T) {
	text := write(t, A, sample(A, bufferSize))
	if _, err := Read(strings.NewReader(text[:len(text)/2]), int64(len(text))); err == nil {
		t.Error("got no error")
	}
}

func TestWriteRefusesNamesThatCannotBeRead(t *testing.T) {
	for _, name := range []string{"", "a b", "a\nb"} {
		if err := Write(io.Discard, A, []string{name}, nil); err == nil {
			t.Errorf("%q: got no error", name)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, seeds := range []map[string]string{accepted, refused} {
		for text := range seeds {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		want, err := read(text)
		if err != nil {
			return
		}
		var out strings.Builder
		if Write(&out, E, want.Names, func(i int) (*tensor.Tensor, error) { return want.Tensors[i], nil }) != nil {
			return // A name holds unusual white space.
		}
		got, err := read(out.String())
		if err != nil {
			t.Fatal(err)
		}
		equal(t, want, got)
	})
}
