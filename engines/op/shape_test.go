package op_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// counted returns a tensor that holds 0, 1, 2 and so on.
func counted(shape ...int) *tensor.Tensor {
	t := tensor.New(tensor.I64, shape...)
	for i := range t.Len() {
		t.SetInt(i, int64(i))
	}
	return t
}

func integers(values ...int64) *tensor.Tensor { return tensor.From(values, len(values)) }

// outcome applies an operator as a manifest writes it, and describes its last output or its error.
func outcome(name, attrs string, in ...*tensor.Tensor) string {
	o, err := graph.DecodeOp(name, []byte(attrs))
	if err != nil {
		return err.Error()
	}
	out, err := graph.Apply(o, in)
	if err != nil {
		return err.Error()
	}
	y := out[len(out)-1]
	if y.Type().IsFloat() {
		return fmt.Sprint(y, " ", tensor.Data[float32](y.Convert(tensor.F32)))
	}
	return fmt.Sprint(y, " ", tensor.Data[int64](y.Convert(tensor.I64)))
}

// These are the forms that ONNX does not have, and the refusals.
func TestMovesAndFills(t *testing.T) {
	x := counted(2, 3)
	for _, c := range [][2]string{
		{outcome("stack", `{"axis":-1}`, integers(1, 2), integers(3, 4)), "i64 2x2 [1 3 2 4]"},
		{outcome("stack", "", x, counted(3)), "inputs have shapes 2x3 and 3, want one shape"},
		{outcome("split", `{"axis":1,"sizes":[1,-1]}`, x), "i64 2x2 [1 2 4 5]"},
		{outcome("split", `{"sizes":[3,-1]}`, x), "sizes is [3 -1], which does not add up to the axis's 2"},
		{outcome("reshape", `{"shape":[4,-1]}`, x), "shape is [4 -1], which does not hold the input's 6 values (2x3)"},
		{outcome("reshape", `{"shape":[6]}`, x, integers(6)), "shape is set, and also given as input 2"},
		{outcome("expand", `{"shape":[2,-1]}`, counted(2)), "i64 2x2 [0 1 0 1]"},
		// x[..., None, -1], x[None, ::-1, 1:] and x[1, ..., None].
		{outcome("slice", `{"start":[0,0,-1],"ellipsisMask":1,"newAxisMask":2,"shrinkMask":4}`, x), "i64 2x1 [2 5]"},
		{outcome("slice", `{"start":[0,0,1],"end":[0,0,0],"step":[1,-1,1],"startMask":2,"endMask":6,"newAxisMask":1}`, x), "i64 1x2x2 [4 5 1 2]"},
		{outcome("slice", `{"start":[1,0,0],"shrinkMask":1,"ellipsisMask":2,"newAxisMask":4}`, x), "i64 3x1 [3 4 5]"},
		{outcome("slice", `{"start":[2],"shrinkMask":1}`, x), "entry 0 picks an element outside its axis of size 2"},
		{outcome("slice", `{"step":0}`, x), "step holds 0, want a positive or a negative number"},
		{outcome("pad", `{"pads":[-1,2],"mode":"reflect"}`, counted(4)), "i64 5 [1 2 3 2 1]"},
		{outcome("pad", `{"pads":[1,0],"value":0.5}`, counted(4)), "value holds 0.5, which is no value of i64"},
		{outcome("spacetodepth", `{"block":2}`, counted(1, 2, 2, 2)), "i64 1x8x1x1 [0 1 2 3 4 5 6 7]"},
		{outcome("gather", `{"axis":1,"index":-1}`, x), "i64 2 [2 5]"},
		{outcome("gather", "", x, integers(2)), "index 2 is outside the range of -2 to 1"},
		{outcome("embedding", `{"count":2,"size":3}`, integers(1, 0), x), "i64 2x3 [3 4 5 0 1 2]"},
		{outcome("onehot", `{"classes":2}`, integers(1, 5)), "i64 2x2 [0 1 0 0]"},
		{outcome("parameter", `{"shape":[2],"type":"i64"}`, integers(4, 5)), "i64 2 [4 5]"},
		{outcome("constant", `{"value":["-inf",2]}`), "f32 2 [-Inf 2]"},
		{outcome("constant", `{"value":9223372036854775807,"type":"i64"}`), "i64 scalar [9223372036854775807]"},
		{outcome("constant", `{"value":256,"type":"u8"}`), "value holds 256, which is no value of u8"},
		{outcome("range", `{"start":5,"end":0,"step":-2}`), "i64 3 [5 3 1]"},
		{outcome("fill", `{"shape":[2],"value":7}`), "f32 2 [7 7]"},
		{outcome("fill", `{"mode":"linspace","shape":[2,2],"start":1,"step":0.5}`), "f32 2x2 [1 1.5 2 2.5]"},
		{outcome("fill", `{"mode":"linspace"}`, integers(2, 2), integers(1<<60+1), integers(-1<<60, 1)), "i64 2x2 [1152921504606846977 1152921504606846978 1 2]"},
		{outcome("fill", `{"mode":"uniform","mean":1}`), `mean has no effect in mode "uniform"`},
		{outcome("fill", `{"mode":"uniform","low":2}`), "high is 1, want more than low, 2"},
		{outcome("fill", `{"mode":"normal","type":"i32"}`), `type is i32, which mode "normal" cannot make`},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}

func TestRandomFills(t *testing.T) {
	draw := func(f op.Fill) []float32 {
		f.Shape = tensor.DimsOf(20_000)
		out, err := graph.Apply(f, nil)
		if err != nil {
			t.Fatal(err)
		}
		return tensor.Data[float32](out[0].Convert(tensor.F32))
	}
	for _, c := range []struct {
		fill      op.Fill
		mean, std float64
	}{
		{op.Fill{Mode: "uniform", Type: tensor.F16}, 0.5, math.Sqrt(1.0 / 12)},
		{op.Fill{Mode: "uniform", Low: -1, High: new(op.Number(2)), Type: tensor.I64}, 0, math.Sqrt(2.0 / 3)},
		{op.Fill{Mode: "normal", Mean: 3, Std: new(op.Number(0.5))}, 3, 0.5},
	} {
		values, sum, squares := draw(c.fill), 0.0, 0.0
		for _, v := range values {
			sum, squares = sum+float64(v), squares+float64(v*v)
		}
		mean := sum / float64(len(values))
		if std := math.Sqrt(squares/float64(len(values)) - mean*mean); math.Abs(mean-c.mean) > 0.02 || math.Abs(std-c.std) > 0.02 {
			t.Errorf("%+v has mean %v and deviation %v, want %v and %v", c.fill, mean, std, c.mean, c.std)
		}
		if c.fill.Type == tensor.F16 && slices.Max(values) >= 1 {
			t.Error("rounding reached the upper bound")
		}
		same := slices.Equal(values, draw(c.fill))
		if c.fill.Seed++; !same || slices.Equal(values, draw(c.fill)) {
			t.Errorf("%+v: the values do not follow the seed", c.fill)
		}
	}
}

// Whatever the attributes and the inputs, a move gives a result or an error.
func TestMovesNeverPanic(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	number := func() int64 {
		if random.IntN(12) == 0 {
			return []int64{math.MaxInt64, math.MinInt64, 1 << 33}[random.IntN(3)]
		}
		return random.Int64N(6) - 2
	}
	var scramble func(v reflect.Value)
	scramble = func(v reflect.Value) {
		switch v.Kind() {
		case reflect.Int, reflect.Int64:
			v.SetInt(number())
		case reflect.Pointer:
			v.Set(reflect.New(v.Type().Elem()))
			scramble(v.Elem())
		case reflect.Slice:
			for range random.IntN(5) {
				v.Set(reflect.Append(v, reflect.Zero(v.Type().Elem())))
				scramble(v.Index(v.Len() - 1))
			}
		case reflect.Struct:
			for i := range v.NumField() {
				if v.Type().Field(i).Name == "Mode" {
					v.Field(i).SetString([]string{"", "", "reflect", "wrap", "linspace", "uniform"}[random.IntN(6)])
				} else if random.IntN(v.NumField()) == 0 {
					scramble(v.Field(i))
				}
			}
		}
	}
	for _, prototype := range []op.Operator{
		op.Reshape{}, op.Squeeze{}, op.Unsqueeze{}, op.Transpose{}, op.Concat{}, op.Stack{}, op.Split{}, op.Slice{}, op.Pad{},
		op.Expand{}, op.Tile{}, op.DepthToSpace{}, op.SpaceToDepth{}, op.Trilu{}, op.Shape{}, op.Gather{}, op.GatherElements{},
		op.GatherND{}, op.ScatterND{}, op.OneHot{}, op.Embedding{}, op.Constant{}, op.Fill{}, op.Range{},
	} {
		for range 4000 {
			v := reflect.New(reflect.TypeOf(prototype)).Elem()
			scramble(v)
			o, in, infos := v.Interface().(op.Operator), []*tensor.Tensor{}, []op.Info{}
			for range random.IntN(4) {
				shape := make(tensor.Shape, random.IntN(5)>>min(len(in), 1))
				for i := range shape {
					shape[i] = random.IntN(5)
				}
				x := counted(shape...)
				for i := range x.Len() {
					x.SetInt(i, number())
				}
				in, infos = append(in, x), append(infos, op.Info{Type: x.Type(), Shape: shape, Value: x})
			}
			if out, err := o.Infer(infos); err == nil && out[0].Shape.Len() < 1<<12 {
				_, _ = graph.Apply(o, in) // An error is as good as a result.
			}
		}
	}
}
