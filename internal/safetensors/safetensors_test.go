package safetensors

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func file(header, data string) []byte {
	return append(binary.LittleEndian.AppendUint64(nil, uint64(len(header))), header+data...)
}

func readAll(data []byte) (*File, map[string]*tensor.Tensor, error) {
	f, err := Open(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, nil, err
	}
	tensors := map[string]*tensor.Tensor{}
	for i, e := range f.Entries {
		if tensors[e.Name], err = f.Read(i); err != nil {
			return nil, nil, err
		}
	}
	return f, tensors, nil
}

const one = `{"dtype":"F32","shape":[1],"data_offsets":[0,4]}`

var refused = map[string][]byte{
	"over the limit of 100000000": []byte("\xff\xff\xff\xff\x00\x00\x00\x00{}"),
	"not a JSON object":           file(`{} x`, ""),
	"not UTF-8":                   file("{\"\xff\":"+one+"}", "abcd"),
	"is repeated":                 file(`{"w":`+one+`,"w":`+one+`}`, "abcd"),
	"overlap":                     file(`{"w":`+one+`,"v":`+one+`}`, "abcd"),
	"truncated":                   file(`{"w":`+one+`}`, "abc"),
	"the last 1 bytes":            file(`{"w":`+one+`}`, "abcde"),
	"text to text":                file(`{"__metadata__":{"a":1}}`, ""),
	"bytes before":                file(`{"w":{"dtype":"U8","shape":[],"data_offsets":[1,2]}}`, "ab"),
	"want a dtype":                file(`{"w":{"dtype":"U8","data_offsets":[0,1]}}`, "a"),
	"whole numbers":               file(`{"w":{"dtype":"U8","shape":[null],"data_offsets":[0,0]}}`, ""),
	"negative":                    file(`{"w":{"dtype":"U8","shape":[-1,-1],"data_offsets":[0,1]}}`, "a"),
	"2^34":                        file(`{"w":{"dtype":"U8","shape":[4294967296,4294967296],"data_offsets":[0,0]}}`, ""),
	"not a range":                 file(`{"w":{"dtype":"U8","shape":[1],"data_offsets":[-1,0]}}`, "a"),
	"has 1 bytes, want 4":         file(`{"w":{"dtype":"F16","shape":[2],"data_offsets":[0,1]}}`, "a"),
	"does not support":            file(`{"w":{"dtype":"F4","shape":[2],"data_offsets":[0,1]}}`, "a"),
	"other than 0 or 1":           file(`{"w":{"dtype":"BOOL","shape":[],"data_offsets":[0,1]}}`, "a"),
	"too large for i64":           file(`{"w":{"dtype":"U64","shape":[],"data_offsets":[0,8]}}`, "1234567\xff"),
}

func TestRefused(t *testing.T) {
	for want, data := range refused {
		if _, _, err := readAll(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func sample(t testing.TB) ([]byte, map[string]*tensor.Tensor) {
	want := map[string]*tensor.Tensor{
		"odd":    tensor.From([]int8{1, -2, 3}, 3),
		"half":   tensor.From([]float32{1, 0.5, -3}, 1, 3).Convert(tensor.BF16),
		"empty":  tensor.New(tensor.F32, 0, 2),
		`"<é>\n`: tensor.From([]int64{1 << 60}),
	}
	var entries []Entry
	for _, name := range []string{"odd", "half", "empty", `"<é>\n`} {
		entries = append(entries, Entry{Name: name, Type: want[name].Type(), Shape: want[name].Shape()})
	}
	var out bytes.Buffer
	if err := Write(&out, entries, map[string]string{"a": "b"}, func(i int) (*tensor.Tensor, error) { return want[entries[i].Name], nil }); err != nil {
		t.Fatal(err)
	}
	return out.Bytes(), want
}

func TestRoundTripIsAligned(t *testing.T) {
	data, want := sample(t)
	f, got, err := readAll(data)
	if err != nil {
		t.Fatal(err)
	}
	if len(got) != len(want) || f.Metadata["a"] != "b" {
		t.Fatalf("got %v and metadata %v", got, f.Metadata)
	}
	for _, e := range f.Entries {
		if g, w := got[e.Name], want[e.Name]; g.String() != w.String() || !bytes.Equal(g.Bytes(), w.Bytes()) {
			t.Errorf("%s changed: got %v, want %v", e.Name, g, w)
		}
		if (f.start+e.begin)%int64(e.Type.Size()) != 0 {
			t.Errorf("%s is misaligned", e.Name)
		}
	}
}

func TestEveryCutIsRefusedOnOpening(t *testing.T) {
	data, _ := sample(t)
	for n := range data {
		if _, err := Open(bytes.NewReader(data[:n]), int64(n)); err == nil {
			t.Errorf("%d of %d bytes passed", n, len(data))
		}
	}
}

func FuzzRead(f *testing.F) {
	data, _ := sample(f)
	f.Add(data)
	for _, data := range refused {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, tensors, _ := readAll(data)
		size := 0
		for _, got := range tensors {
			size += len(got.Bytes())
		}
		if size > 2*len(data) {
			t.Errorf("%d bytes became %d", len(data), size)
		}
	})
}
