package op_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

type array struct {
	Shape  tensor.Shape
	Values []float32
	Type   tensor.DType // Of an input. The default is F32.
}

// testedElsewhere returns the operators that need no PyTorch case: the words of testdata/*.covered, outside comments.
func testedElsewhere(t *testing.T) []string {
	var names []string
	for line := range strings.Lines(string(readAll(t, "testdata/*.covered"))) {
		line, _, _ = strings.Cut(line, "#")
		names = append(names, strings.Fields(line)...)
	}
	return names
}

// readAll joins the files that match a pattern.
func readAll(t *testing.T, pattern string) (all []byte) {
	paths, err := filepath.Glob(pattern)
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, data...)
	}
	return all
}

// Each file of cases comes from the Python script beside it.
func TestReferencesMatchPyTorch(t *testing.T) {
	data, covered := readAll(t, "testdata/*.jsonl"), testedElsewhere(t)
	untested := slices.DeleteFunc(op.Names(), func(name string) bool { return slices.Contains(covered, name) })
	for line := range bytes.Lines(data) {
		var c struct {
			Op    string
			Attrs json.RawMessage
			In    []*array
			Out   array
		}
		if err := json.Unmarshal(line, &c); err != nil {
			t.Fatal(err)
		}
		untested = slices.DeleteFunc(untested, func(name string) bool { return name == c.Op })
		t.Run(c.Op+string(c.Attrs), func(t *testing.T) {
			o, err := graph.DecodeOp(c.Op, c.Attrs)
			if err != nil {
				t.Fatal(err)
			}
			in := make([]*tensor.Tensor, len(c.In))
			for i, x := range c.In {
				if x != nil {
					in[i] = tensor.From(x.Values, x.Shape...).Convert(max(x.Type, tensor.F32))
				}
			}
			out, err := graph.Apply(o, in)
			if err != nil {
				t.Fatal(err)
			}
			got := array{out[0].Shape(), tensor.Data[float32](out[0].Convert(tensor.F32)), c.Out.Type}
			if diff := cmp.Diff(c.Out, got, cmpopts.EquateApprox(2e-7, 2e-7), cmpopts.EquateEmpty()); diff != "" {
				t.Errorf("(-PyTorch +ours):\n%s", diff)
			}
		})
	}
	if len(untested) > 0 {
		t.Errorf("no case for %q", untested)
	}
}

func TestLargeIntegersStayExact(t *testing.T) {
	const big = 1<<60 + 1
	x := tensor.From([]int64{big, -big}, 1, 1, 2)
	for _, c := range []struct {
		op   op.Operator
		in   []*tensor.Tensor
		want []int64
	}{
		{op.Add, []*tensor.Tensor{x, x}, []int64{2 * big, -2 * big}},
		{op.ReLU, []*tensor.Tensor{x}, []int64{big, 0}},
	} {
		out, err := graph.Apply(c.op, c.in)
		if err != nil || !slices.Equal(tensor.Data[int64](out[0]), c.want) {
			t.Errorf("%#v lost digits (error: %v)", c.op, err)
		}
	}
}

func TestNaNIsNotHidden(t *testing.T) {
	x := tensor.From([]float32{float32(math.NaN()), 1}, 1, 1, 2)
	for _, o := range []op.Operator{op.ReLU, op.MaxPool{Kernel: op.Ints{2}}} {
		if out, err := graph.Apply(o, []*tensor.Tensor{x}); err != nil || !math.IsNaN(out[0].Float(0)) {
			t.Errorf("%#v hid a NaN (error: %v)", o, err)
		}
	}
}

func f32(shape ...int) op.Info { return op.Info{Type: tensor.F32, Shape: shape} }

func TestRefusals(t *testing.T) {
	x, one := f32(1, 4, 5, 5), op.Ints{1}
	for _, c := range []struct {
		op         op.Operator
		in         []op.Info
		attr, want string
	}{
		{op.Conv{Filters: 2}, []op.Info{x}, "kernel", "kernel is required"},
		{op.Conv{Kernel: one}, []op.Info{x}, "filters", "filters is 0, want at least 1"},
		{op.Conv{Filters: 3, Kernel: one, Groups: 2}, []op.Info{x}, "groups", "groups is 2, which must divide both the 4 input channels and the 3 filters"},
		{op.Conv{Filters: 2, Kernel: one}, []op.Info{f32(1, 4)}, "", "input has shape 1x4, want batch x channels and 1 to 3 spatial dimensions"},
		{op.Conv{Filters: 2, Kernel: one}, []op.Info{x, f32(4, 2, 1, 1)}, "", "weight has shape 4x2x1x1, want 2x4x1x1"},
		{op.Dense{Units: 2}, []op.Info{x}, "", "weight is missing"},
		{op.Dense{Units: 2}, []op.Info{f32()}, "", "input is a scalar, want at least 1 dimension"},
		{op.Dense{Units: 2, Bias: new(true)}, []op.Info{x, f32(2, 5)}, "", "bias is missing"},
		{op.Dense{Units: 2, Bias: new(false)}, []op.Info{x, f32(2, 5), f32(2)}, "", "bias is given, but the layer is declared without one"},
		{op.BatchNorm{Epsilon: new(-1.0)}, []op.Info{x}, "epsilon", "epsilon is -1, want 0 or more"},
		{op.Flatten{Start: new(4)}, []op.Info{x}, "start", "start is 4, but the tensor has 4 dimensions"},
		{op.Flatten{End: new(0)}, []op.Info{x}, "end", "end is axis 0, which comes before start, axis 1"},
		{op.Add, []op.Info{x}, "", "has 1 inputs, want at least 2"},
		{op.Add, []op.Info{x, f32(4)}, "", "inputs have shapes 1x4x5x5 and 4, want equal sizes or 1 on each axis"},
		{op.Add, []op.Info{x, {Type: tensor.I32}}, "", "inputs have types f32 and i32, want one type"},
		{op.ReLU, []op.Info{{Type: tensor.Bool}}, "", "input has type bool, want f32, f16 or bf16"},
		{op.Unary("nope"), []op.Info{x}, "", `unknown function "nope"`},
	} {
		_, err := c.op.Infer(c.in)
		attr := ""
		if e, ok := errors.AsType[*op.AttrError](err); ok {
			attr = e.Attr
		}
		if fmt.Sprint(err) != c.want || attr != c.attr {
			t.Errorf("got %v (attribute %q), want %s (%q)", err, attr, c.want, c.attr)
		}
	}
}

func TestEveryOperatorRefusesAbsentInputs(t *testing.T) {
	for _, name := range op.Names() {
		if name == "fill" {
			continue // All of its inputs are optional.
		}
		o, _ := op.Lookup(name)
		for _, in := range [][]op.Info{nil, {{}}, {{}, f32(1)}} {
			if _, err := o.Infer(in); err == nil {
				t.Errorf("%s accepted %v", name, in)
			}
		}
	}
}

func TestRegistry(t *testing.T) {
	for want, o := range map[string]op.Operator{"conv": op.Conv{Filters: 3}, "relu": op.ReLU, "add": op.Add, "": op.Unary("add")} {
		if got, ok := op.NameOf(o); got != want || ok != (want != "") {
			t.Errorf("NameOf(%T) = %q, %v, want %q", o, got, ok, want)
		}
	}
	for name, o := range map[string]op.Operator{"conv": op.Unary("new"), "again": op.Conv{}, "pointer": &op.Dense{}} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("Register accepted it")
				}
			}()
			op.Register(name, o)
		})
	}
}
