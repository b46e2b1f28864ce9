package nn_test

import (
	"errors"
	"fmt"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/preprocess"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/netgraph"
)

func TestNames(t *testing.T) {
	n := nn.New("net", nil)
	x := vector(n)
	g := n.Group("a").Group("").Group("b.c")
	var got []string
	for _, v := range []*nn.Value{
		n.Add("", op.ReLU, x), n.Add("relu#2", op.ReLU, x), n.Add("", op.ReLU, x),
		g.Add("", op.ReLU, x), g.Add("x", both{}, x).Out("minus"),
	} {
		got = append(got, v.Name())
	}
	if diff := cmp.Diff([]string{"relu#1", "relu#2", "relu#3", "a.b.c.relu#1", "a.b.c.x:1"}, got); diff != "" {
		t.Error(diff)
	}
}

func TestOutPicksByNameAndNumber(t *testing.T) {
	for which, sign := range map[string]float32{"plus": 1, "0": 1, "minus": -1, "1": -1} {
		n := nn.New("net", nil)
		n.Output("y", n.Add("two", both{}, vector(n)).Out(which))
		wantOutput(t, n, sign, 2*sign, 4*sign)
	}
}

func TestDimensionDeclaredAfterLayers(t *testing.T) {
	n := nn.New("net", nil)
	x := n.Add("", op.ReLU, vector(n))
	n.Dim("batch", nn.Range{Min: 1, Max: 4})
	n.Dim("spare", nn.Range{Min: 1, Max: 4})
	y := n.Add("", op.Add, x, n.Input("more", tensor.F32, "batch", 3))
	n.Output("", y)
	wantErrors(t, n)
	if got := fmt.Sprint(y.Type(), " ", y.Dims()); got != "f32 batch x 3" {
		t.Errorf("got %s", got)
	}
	if diff := cmp.Diff([]string{`dimension "spare" has no effect: no input's shape names it`}, n.Notices()); diff != "" {
		t.Error(diff)
	}
}

func TestGraphCarriesSettings(t *testing.T) {
	n := nn.New("net", nil)
	x := picture(n)
	n.Preprocess(x, preprocess.Image{Color: "bgr"})
	x = n.With(nn.Precision("f32")).Group("outer").Group("inner").Add("", op.GlobalAvgPool{}, x)
	n.Output("y", n.Add("", op.Flatten{}, x), "a", "b", "c")
	wantErrors(t, n)
	netgraph.Of(n).Nodes[0].Precision = "changed in a copy"
	g := netgraph.Of(n)
	got := []string{g.Name, g.Inputs[0].Image.Color, g.Nodes[0].Precision, g.Nodes[1].Precision, g.Outputs[0].Labels[2]}
	if diff := cmp.Diff([]string{"net", "bgr", "f32", "", "c"}, got); diff != "" {
		t.Error(diff)
	}
}

func TestMistakes(t *testing.T) {
	for name, c := range map[string]struct {
		define func(n *nn.Network)
		want   []string
	}{
		"no outputs": {func(n *nn.Network) { vector(n) }, []string{"the network has no outputs"}},
		"only independent ones": {func(n *nn.Network) {
			x := picture(n)
			a := n.Add("a", conv(0, 1), x)
			n.Output("", n.Add("after", conv(0, 1), a).Out("9"), "label")
			n.Add("b", op.Add, x, n.Add("", conv(4, 1), x))
		}, []string{
			`layer "a": filters is 0, want at least 1`,
			`layer "b": inputs have shapes 1x3x8x8 and 1x4x8x8, want equal sizes or 1 on each axis`,
		}},
		"repeated names": {func(n *nn.Network) {
			n.Dim("d", nn.Range{Min: 1, Max: 2})
			n.Dim("d", nn.Range{Min: 1, Max: 2})
			x := vector(n)
			vector(n)
			n.Add("a.b", op.ReLU, x)
			n.Group("a").Add("b", op.ReLU, x)
			n.Output("", x)
			n.Output("x", x)
		}, []string{
			`dimension "d" is declared twice`, `input "x": another input has this name`,
			`layer "a.b": another layer has this name`, `output "x": another output has this name`,
		}},
		"inputs": {func(n *nn.Network) {
			n.Dim("batch", nn.Range{Min: 4, Max: 2})
			n.Input("quiet", tensor.F32, "batch")
			n.Input("a", tensor.F32, "bacth")
			n.Input("b", tensor.F32, 1.5)
			n.Input("c", tensor.F32, -1)
			n.Input("d", 0, 1)
			n.Input("", tensor.F32, 1)
		}, []string{
			`dimension "batch" has min 4, opt 4 and max 2, want 0 <= min <= opt <= max`,
			`input "a": no dimension named "bacth" is declared; did you mean "batch"?`,
			`input "b": the shape holds 1.5 (float64), want an int or a dimension's name`,
			`input "c": shape -1 has a negative size`, `input "d": none is not an element type`, `an input has no name`,
		}},
		"end of a range": {func(n *nn.Network) {
			n.Dim("side", nn.Range{Min: 2, Opt: 8, Max: 8})
			n.Add("c", conv(1, 3), n.Input("x", tensor.F32, 1, 1, "side"))
		}, []string{`layer "c": with side = 2: the window spans 3, but the padded input is only 2 across (its spatial size is 2)`}},
		"misuse": {func(n *nn.Network) {
			x := vector(n)
			n.Add("a", nil, x)
			n.Add("b", &op.Dense{Units: 1}, x)
			n.Add("c", op.ReLU, vector(nn.New("other", nil)))
			n.Add("d", op.Dense{Units: 1}, nil)
			n.Output("y", nil)
			x.Out("1")
			n.Add("e", both{}, x).Out("h")
			n.RenameWeights(nn.Naming{Separator: "/"})
			n.IgnoreWeights("a[")
		}, []string{
			`layer "a": the operator is nil`,
			`layer "b": operator *op.Dense is not registered: call op.Register, and pass it by value`,
			`layer "c": input 1 belongs to another network`, `layer "d": input 1 is missing`,
			`output "y": the tensor to output is nil`, `input "x": is not a layer, so it has no output "1"`,
			`layer "e": has no output "h", want "0" to "1" or "plus" and "minus"`,
			`RenameWeights must be called before the first layer is added`, `ignoreWeights has the malformed pattern "a["`,
		}},
		"precision": {func(n *nn.Network) {
			x := vector(n)
			n.With(nn.Precision("f23")).Add("a", op.ReLU, x)
			n.With(nn.Precision("f32")).Add("b", op.ReLU, n.Input("half", tensor.F16, 1))
			n.With(nn.Precision("int8")).Add("c", op.ReLU, x)
			n.With(nn.Precision("bf16")).Add("d", op.Flatten{}, x)
		}, []string{
			`layer "a": unknown precision "f23", want one of f32, bf16, f16, int8, fp8`,
			`layer "b": precision is "f32", but the layer's tensors have type f16`,
			`layer "c": precision is "int8", but relu has no such form: only convolutions and dense layers are scaled`,
			`layer "d": precision is "bf16", but flatten computes nothing; give it to the layer that reads the tensor`,
		}},
		"group without a layer for its precision": {func(n *nn.Network) {
			n.Output("y", n.With(nn.Precision("int8")).Group("g").Add("", op.ReLU, vector(n)))
		}, []string{`layer "g": the group's precision is "int8", but there is no convolution or dense layer to take it`}},
		"debug": {func(n *nn.Network) {
			n.Output("a", n.Add("b", op.ReLU, n.Add("a", op.ReLU, vector(n))))
			n.Debug("c*", "a")
		}, []string{`debug would add an output "a", but another output has that name`, `debug has "c*", which matches no layer`}},
		"labels": {func(n *nn.Network) {
			n.Dim("d", nn.Range{Min: 1, Max: 2})
			n.Output("a", vector(n), "cat", "dog")
			n.Output("b", n.Input("v", tensor.F32, "d"), "cat", "dog")
		}, []string{
			`output "a": has 2 labels, want 3, one for each entry of the last axis of 1x3`,
			`output "b": has 2 labels, but its shape is d, want a last axis of fixed size`,
		}},
		"pre-processing": {func(n *nn.Network) {
			x := picture(n)
			n.Preprocess(x, preprocess.Image{})
			n.Preprocess(x, preprocess.Image{})
			n.Preprocess(n.Add("a", op.ReLU, x), preprocess.Image{})
		}, []string{`input "x": pre-processing is declared twice`, `layer "a": is not an input, so it cannot be pre-processed`}},
	} {
		t.Run(name, func(t *testing.T) {
			n := nn.New("net", nil)
			c.define(n)
			wantErrors(t, n, c.want...)
		})
	}
}

func TestErrorsSayWhereToPoint(t *testing.T) {
	n := nn.New("net", flat("fc.weight", 12, "spare", 1))
	x := vector(n)
	n.Preprocess(x, preprocess.Image{Color: "mauve"})
	n.Add("flat", op.Flatten{Start: new(5)}, x)
	n.Output("y", n.Add("fc", op.Dense{Units: 2}, x), "one")
	var got []*nn.Error
	for _, err := range n.Err().(interface{ Unwrap() []error }).Unwrap() {
		e, _ := errors.AsType[*nn.Error](err)
		got = append(got, e)
	}
	want := []*nn.Error{
		{Input: "x", Field: "image"}, {Layer: "flat", Field: "start"}, {Layer: "fc", Field: "units", Weights: true},
		{Output: "y", Field: "labels"}, {Field: "weights", Weights: true},
	}
	if diff := cmp.Diff(want, got, cmpopts.IgnoreFields(nn.Error{}, "Err")); diff != "" {
		t.Error(diff)
	}
}

// BenchmarkDefine shows that the cost of a layer does not grow with their number.
func BenchmarkDefine(b *testing.B) {
	for _, layers := range []int{1000, 10000} {
		w := flat()
		for i := range layers {
			w.values(strconv.Itoa(i)+".weight", make([]float32, 9)...)
		}
		b.Run(strconv.Itoa(layers), func(b *testing.B) {
			for b.Loop() {
				n := nn.New("net", w)
				x := vector(n)
				for i := range layers {
					x = n.Add("", op.ReLU, n.Add(strconv.Itoa(i), op.Dense{Units: 3}, x))
				}
				n.Output("", x)
				if err := n.Err(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
