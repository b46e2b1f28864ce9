package npy

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func file(descr, fortran, shape string, values any) []byte {
	header := fmt.Sprintf("{'descr': '%s', 'fortran_order': %s, 'shape': (%s), }\n", descr, fortran, shape)
	var order binary.ByteOrder = binary.LittleEndian
	if descr[0] == '>' {
		order = binary.BigEndian
	}
	data, _ := binary.Append(fmt.Appendf(nil, "%s\x01\x00%c\x00%s", Magic, len(header), header), order, values)
	return data
}

func read(data []byte, dtype tensor.DType) (*tensor.Tensor, error) {
	a, err := Read(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, err
	}
	return a.Tensor(dtype)
}

var cases = []struct {
	data  []byte
	dtype tensor.DType
	want  string // The tensor and its values, or part of the error.
}{
	{file(">f8", "True", "2, 3", []float64{1, 4, 2, 5, 3, 6}), 0, "f32 2x3 [1 2 3 4 5 6]"},
	{file("|u1", "True", "2, 2, 2", []uint8{0, 4, 2, 6, 1, 5, 3, 7}), 0, "u8 2x2x2 [0 1 2 3 4 5 6 7]"},
	{file(">i2", "False", "2L,", []int16{-3, 300}), 0, "i32 2 [-3 300]"},
	{file("<f2", "False", "", []uint16{0x3e00}), tensor.F32, "f32 scalar [1.5]"},
	{file("|b1", "False", "2,", []uint8{0, 2}), 0, "bool 2 [0 1]"},
	{file("<f8", "False", "1,", []float64{0.1}), tensor.F32, "f32 1 [0.1]"},
	{file("<f8", "False", "1,", []float64{1e300}), tensor.F32, "cannot be held exactly as f32"},
	{file("<f4", "False", "1,", []float32{0.1}), tensor.F16, "cannot be held exactly as f16"},
	{file("<f4", "False", "2,", []float32{1, 1.5}), tensor.I64, "element 1 (1.5)"},
	{file("<i8", "False", "1,", []int64{1<<24 + 1}), tensor.F32, "cannot be held"},
	{file("<i8", "False", "1,", []int64{-1}), tensor.U8, "cannot be held"},
	{file("<u8", "False", "1,", []uint64{1 << 63}), 0, "cannot be held"},
	{file("<f4", "False", "1000000000,", []float32{1}), 0, "cut short"},
	{file("<f4", "False", "1,", []float32{1, 2}), 0, "4 bytes after"},
	{file("|O", "False", "1,", []uint8{}), 0, "pickled"},
}

func TestRead(t *testing.T) {
	for _, c := range cases {
		x, err := read(c.data, c.dtype)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(x, tensor.Data[float32](x.Convert(tensor.F32)))
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func FuzzRoundTrip(f *testing.F) {
	for _, c := range cases {
		f.Add(c.data, uint8(c.dtype))
	}
	f.Fuzz(func(t *testing.T, data []byte, dtype uint8) {
		x, err := read(data, tensor.DType(dtype%9))
		if err != nil || x.Type() == tensor.BF16 {
			return
		}
		var out bytes.Buffer
		if err := Write(&out, x); err != nil {
			t.Fatal(err)
		}
		y, err := read(out.Bytes(), 0)
		if err != nil || y.String() != x.String() || !bytes.Equal(x.Bytes(), y.Bytes()) {
			t.Fatalf("wrote %v, read %v, %v", x, y, err)
		}
	})
}
