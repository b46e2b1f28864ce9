package tensor_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func TestSharing(t *testing.T) {
	values := []float32{1, 2, 3, 4, 5, 6}
	x := tensor.From(values, 2, 3)
	reshaped, err := x.Reshape(3, 2)
	if err != nil {
		t.Fatal(err)
	}
	clone := x.Clone()
	values[5] = 9
	if reshaped.Float(5) != 9 || clone.Float(5) != 6 || x.Convert(tensor.F32) != x {
		t.Error("From, Reshape and a Convert to the same type must share, and Clone must not")
	}
	if _, err := x.Reshape(4); fmt.Sprint(err) != "tensor has 6 values (2x3), want 4 (4)" {
		t.Errorf("got %v", err)
	}
	if _, err := x.Reshape(-2, -3); err == nil {
		t.Error("negative sizes were accepted")
	}
}

func TestFromBytes(t *testing.T) {
	buffer := tensor.New(tensor.I64, 2).Bytes()
	for offset := range 5 {
		data := buffer[offset:][:4]
		copy(data, []byte{0, 0, 0x80, 0x3f})
		x, err := tensor.FromBytes(tensor.F32, nil, data)
		if err != nil || x.Float(0) != 1 {
			t.Fatalf("offset %d: got %v, %v", offset, x, err)
		}
		if shared := &x.Bytes()[0] == &data[0]; shared != (offset%4 == 0) {
			t.Errorf("offset %d: shared is %v", offset, shared)
		}
	}
	if _, err := tensor.FromBytes(tensor.F16, tensor.Shape{3}, buffer); fmt.Sprint(err) != "got 16 bytes, want 6 for f16 3" {
		t.Errorf("got %v", err)
	}
}

func TestConvert(t *testing.T) {
	floats, ints := tensor.From([]float32{-2.75, 0, 0.5, 100}, 4), tensor.From([]int64{-1, 0, 256, 1<<60 + 1}, 4)
	for _, c := range []struct {
		from *tensor.Tensor
		to   tensor.DType
		want []int64
	}{
		{floats, tensor.I8, []int64{-2, 0, 0, 100}},
		{floats, tensor.Bool, []int64{1, 0, 1, 1}},
		{ints, tensor.U8, []int64{255, 0, 0, 1}},
		{ints, tensor.I32, []int64{-1, 0, 256, 1}},
		{ints, tensor.Bool, []int64{1, 0, 1, 1}},
		{ints, tensor.BF16, []int64{-1, 0, 256, 1 << 60}},
	} {
		y := c.from.Convert(c.to)
		if got := []int64{y.Int(0), y.Int(1), y.Int(2), y.Int(3)}; !slices.Equal(got, c.want) || y.Type() != c.to {
			t.Errorf("%v to %v: got %v, want %v", c.from, c.to, got, c.want)
		}
	}
	if empty := tensor.New(tensor.F16, 0, 3).Convert(tensor.F32); empty.String() != "f32 0x3" || len(tensor.Data[float32](empty)) != 0 {
		t.Errorf("got %v", empty)
	}
}

func TestMisusePanics(t *testing.T) {
	for name, misuse := range map[string]func(){
		"no type":     func() { tensor.New(0, 1) },
		"wrong count": func() { tensor.From([]bool{true}, 2) },
		"wrong type":  func() { tensor.Data[int32](tensor.New(tensor.F32, 1)) },
		"odd size":    func() { tensor.DimsOf(1.5) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			misuse()
		})
	}
}

func TestShape(t *testing.T) {
	if got := (tensor.Shape{2, 3, 4}).Strides(); !slices.Equal(got, []int{12, 4, 1}) {
		t.Errorf("got strides %v", got)
	}
	for _, s := range []tensor.Shape{{}, {0}, {1 << 17, 1 << 17}, make(tensor.Shape, 16)} {
		if err := s.Check(); err != nil {
			t.Error(err)
		}
	}
	for _, s := range []tensor.Shape{{-1}, {1 << 17, 1<<17 + 1}, {1 << 32, 1 << 32}, {0, 1 << 62}, make(tensor.Shape, 17)} {
		if s.Check() == nil {
			t.Errorf("%v was accepted", s)
		}
	}
}

func TestText(t *testing.T) {
	dims := tensor.DimsOf("batch", 3, tensor.Unknown)
	got := fmt.Sprintf("%v; %#v; %v; %v; %#v %#v", dims, dims, tensor.Shape{1, 3}, tensor.Shape{}, tensor.BF16, tensor.Bool)
	if want := `batch x 3 x ?; tensor.DimsOf("batch", 3, "?"); 1x3; scalar; tensor.BF16 tensor.Bool`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	const text = `{"Types":{"bf16":2,"bool":1,"f16":2,"f32":4,"i32":4,"i64":8,"i8":1,"u8":1},"Dims":["batch",3,"?"]}`
	var v struct {
		Types map[tensor.DType]int
		Dims  tensor.Dims
	}
	if err := json.Unmarshal([]byte(text), &v); err != nil || !slices.Equal(v.Dims, dims) {
		t.Fatalf("got %v, %v", v, err)
	}
	for dtype, size := range v.Types {
		if dtype.Size() != size {
			t.Errorf("%v has size %d, want %d", dtype, dtype.Size(), size)
		}
	}
	if back, err := json.Marshal(v); err != nil || string(back) != text {
		t.Errorf("got %s, %v", back, err)
	}
	if new(tensor.DType).UnmarshalText([]byte("f64")) == nil {
		t.Error("f64 was accepted")
	}
}
