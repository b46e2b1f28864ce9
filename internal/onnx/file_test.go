package onnx

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func wantRefusal(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got the error %v, want one with %q", err, want)
	}
}

func wantOutput(t *testing.T, m *Model, inputs map[string]*tensor.Tensor, name string, want *tensor.Tensor) {
	t.Helper()
	got, err := RunNetwork(m.Network(), inputs)
	if err == nil {
		err = agree(got[name], want)
	}
	if err != nil {
		t.Error(err)
	}
}

func TestTensorEncodings(t *testing.T) {
	head := func(code typeCode) message { return message(nil).int(1, 2).int(2, int64(code)).string(8, "w") }
	floats := tensor.From([]float32{1, -2}, 2)
	doubles := protowire.AppendFixed64(protowire.AppendFixed64(nil, math.Float64bits(1)), math.Float64bits(-2))
	for name, c := range map[string]struct {
		stored  message
		want    *tensor.Tensor
		refusal string
	}{
		"raw":           {stored: head(1).bytes(9, floats.Bytes()), want: floats},
		"packed floats": {stored: head(1).bytes(4, floats.Bytes()), want: floats},
		"single floats": {stored: head(1).float(4, 1).float(4, -2), want: floats},
		"raw doubles":   {stored: head(11).bytes(9, doubles), want: floats},
		"doubles":       {stored: head(11).bytes(10, doubles), want: floats},
		"halves":        {stored: head(10).int(5, 0x3c00).int(5, 0xc000), want: floats.Convert(tensor.F16)},
		"bf16":          {stored: head(16).int(5, 0x3f80).int(5, 0xc000), want: floats.Convert(tensor.BF16)},
		"i8":            {stored: head(3).int(5, 1).int(5, -2), want: floats.Convert(tensor.I8)},
		"i32":           {stored: head(6).int(5, 1).int(5, -2), want: floats.Convert(tensor.I32)},
		"large i64":     {stored: head(7).int(7, 1<<60+1).int(7, -2), want: tensor.From([]int64{1<<60 + 1, -2}, 2)},
		"bool":          {stored: head(9).bytes(9, []byte{0, 7}), want: tensor.From([]bool{false, true}, 2)},
		"short raw":     {stored: head(1).bytes(9, []byte{1}), refusal: "has 1 bytes, want 8"},
		"long list":     {stored: head(6).int(5, 1).int(5, 2).int(5, 3), refusal: "has 3 values, want 2"},
		"no data":       {stored: head(1).int(1, 1<<30), refusal: "too few values"},
		"huge":          {stored: head(1).int(1, 1<<62), refusal: "over the limit"},
		"negative":      {stored: head(1).int(1, -1), refusal: "negative size"},
		"strings":       {stored: head(8), refusal: `"w" has type string`},
	} {
		t.Run(name, func(t *testing.T) {
			m, err := importBytes(tModel(17, message(nil).bytes(5, c.stored), tOutput("w")), Options{TruncateF64: true})
			if c.refusal != "" {
				wantRefusal(t, err, c.refusal)
				return
			} else if err != nil {
				t.Fatal(err)
			}
			wantOutput(t, m, nil, "w", c.want)
		})
	}
}

func TestExternalData(t *testing.T) {
	root := t.TempDir()
	dir := filepath.Join(root, "model")
	want := tensor.From([]float32{1, -2}, 2)
	for _, err := range []error{
		os.MkdirAll(filepath.Join(dir, "below"), 0o777),
		os.WriteFile(filepath.Join(dir, "below", "w"), append([]byte("skip"), want.Bytes()...), 0o666),
		os.WriteFile(filepath.Join(root, "outside"), want.Bytes(), 0o666),
		os.Symlink(filepath.Join(root, "outside"), filepath.Join(dir, "link")),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct {
		where   []string
		refusal string
	}{
		{[]string{"location", "below/w", "offset", "4", "length", "8"}, ""},
		{[]string{"location", "below/w", "offset", "4"}, ""},
		{[]string{"location", "below/w", "offset", "8"}, "cut short"},
		{[]string{"location", "below/w", "offset", "-4"}, "want a number of bytes"},
		{[]string{"location", "below/w", "length", "12"}, "has 12 bytes"},
		{[]string{"location", "below"}, "not a regular file"},
		{[]string{"location", "absent"}, `is stored in "absent"`},
		{[]string{"location", "../outside"}, "must be in the model's folder"},
		{[]string{"location", filepath.Join(root, "outside")}, "must be in the model's folder"},
		{[]string{"location", "link"}, "must be in the model's folder"},
	} {
		path := filepath.Join(dir, "model.onnx")
		if err := os.WriteFile(path, tModel(17, tExternal("w", c.where...), tOutput("w")), 0o666); err != nil {
			t.Fatal(err)
		}
		f, err := Open(path)
		if err != nil {
			t.Fatal(err)
		}
		if m, err := f.Import(Options{}); c.refusal != "" {
			wantRefusal(t, err, c.refusal)
		} else if err != nil {
			t.Error(err)
		} else {
			wantOutput(t, m, nil, "w", want)
		}
		if err := f.Close(); err != nil {
			t.Error(err)
		}
	}
}

func TestFilesThatAreNoModels(t *testing.T) {
	_, err := Parse(nil)
	wantRefusal(t, err, "empty")
	_, err = Parse([]byte("version https://git-lfs.github.com/spec/v1\noid sha256:00\n"))
	wantRefusal(t, err, "LFS")
	whole := seedModels()[0]
	for size := range len(whole) {
		if _, err := Parse(whole[:size]); err == nil {
			t.Errorf("the first %d of %d bytes were taken for a model", size, len(whole))
		}
	}
}
