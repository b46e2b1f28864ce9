package nn_test

import (
	"errors"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/netgraph"
)

var (
	dense      = op.Dense{Units: 2}
	transposed = nn.Weight{Key: "w", Stored: tensor.Shape{3, 2}, Transform: []op.Operator{transpose{}}}
)

// fc defines one dense layer called "fc".
func fc(o op.Dense, options ...nn.Option) func(*nn.Network) {
	return func(n *nn.Network) { n.Output("", n.With(options...).Add("fc", o, vector(n))) }
}

func TestWeightsAreFound(t *testing.T) {
	typed := func(dtype tensor.DType) *file {
		f := linear("", "")
		weight, _ := f.tensors[0].Convert(dtype).Reshape(2, 3)
		return flat().put("fc.weight", weight, false).put("fc.bias", f.tensors[1].Convert(dtype), false)
	}
	for name, c := range map[string]struct {
		weights *file
		define  func(*nn.Network)
		notices []string
	}{
		"flat":        {linear("fc.weight", "fc.bias"), fc(dense), nil},
		"f16":         {typed(tensor.F16), fc(dense), nil},
		"bf16":        {typed(tensor.BF16), fc(dense), nil},
		"bookkeeping": {linear("fc.weight", "fc.bias").values("bn.num_batches_tracked", 9).values("empty"), fc(dense), nil},
		"common prefix": {
			linear("module.net.fc.weight", "module.net.fc.bias"), fc(dense),
			[]string{`dropped the prefix "module.net.", which every weight's name carries`},
		},
		"common prefix asked for": {linear("module.fc.weight", "module.fc.bias"), func(n *nn.Network) { fc(dense)(n.Group("module")) }, nil},
		"layer's prefix":          {linear("enc.out.weight", "enc.out.bias"), func(n *nn.Network) { fc(dense, nn.WeightPrefix("enc.out"))(n.Group("g")) }, nil},
		"empty prefix":            {linear("weight", "bias"), fc(dense, nn.WeightPrefix("")), nil},
		"group's prefix":          {linear("enc.fc.weight", "enc.fc.bias"), func(n *nn.Network) { fc(dense)(n.With(nn.WeightPrefix("enc")).Group("g")) }, nil},
		"own key":                 {linear("fc.weight", "b"), fc(dense, nn.Bind("bias", nn.Weight{Key: "b"})), nil},
		"own key on a group": {linear("g.fc.weight", "b"), func(n *nn.Network) {
			fc(dense)(n.With(nn.Bind("fc.bias", nn.Weight{Key: "b"})).Group("g"))
		}, nil},
		"transform": {flat().values("w", 1, 0.5, -2, 0.25, 0, 8.625).values("fc.bias", 0.125, -3), fc(dense, nn.Bind("weight", transposed)), nil},
		"renamed and ignored": {linear("a/b/fc/kernel", "a/b/fc/beta").values("a/b/fc/kernel/Adam", 0), func(n *nn.Network) {
			n.RenameWeights(nn.Naming{Separator: "/", Names: map[string]string{"weight": "kernel", "bias": "b", "dense.bias": "beta"}})
			n.IgnoreWeights("*Adam")
			fc(dense)(n.Group("a.b"))
		}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			n := nn.New("net", c.weights)
			c.define(n)
			if wantErrors(t, n); c.weights.reads > 0 {
				t.Error("defining the network read a weight")
			}
			wantOutput(t, n, -2.875, 32.5)
			if diff := cmp.Diff(c.notices, n.Notices()); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestBiasIsLeftOut(t *testing.T) {
	empty := nn.New("net", linear("fc.weight", "other").values("fc.bias"))
	empty.IgnoreWeights("other")
	fc(dense)(empty)
	wantOutput(t, empty, -3, 35.5)

	ignored := nn.New("net", linear("fc.weight", "fc.bias"))
	ignored.IgnoreWeights("fc.bias")
	fc(op.Dense{Units: 2, Bias: new(false)})(ignored)
	wantOutput(t, ignored, -3, 35.5)
}

func TestEqualKeysShareStorage(t *testing.T) {
	n := nn.New("net", flat("w", 6, "tied.bias", 2))
	x, tied := vector(n), n.With(nn.WeightPrefix("tied"), nn.Bind("weight", transposed))
	n.Output("", n.Add("", op.Add, tied.Add("a", dense, x), tied.Add("b", dense, x)))
	wantErrors(t, n)
	nodes := netgraph.Of(n).Nodes
	for i := 1; i <= 2; i++ {
		if nodes[0].In[i].Const != nodes[1].In[i].Const {
			t.Errorf("input %d is stored twice", i)
		}
	}
}

func TestIntegersStoredAsFloats(t *testing.T) {
	load := func(values ...float32) (*tensor.Tensor, error) {
		n := nn.New("net", flat().values("t.ids", values...))
		n.Output("", n.Add("t", table{}))
		wantErrors(t, n)
		return netgraph.Of(n).Nodes[0].In[0].Const.Tensor()
	}
	if got, err := load(7, -2); err != nil || !cmp.Equal(tensor.Data[int64](got), []int64{7, -2}) {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := load(7, 2.5); err == nil || err.Error() != `weight "t.ids": value 1 is 2.5, which i64 cannot hold` {
		t.Errorf("got %v", err)
	}
}

func TestWeightMistakes(t *testing.T) {
	norm := func(f *file, channels int) *file {
		for _, name := range []string{"weight", "bias", "running_mean", "running_var"} {
			f.values("bn."+name, make([]float32, channels)...)
		}
		return f
	}
	for name, c := range map[string]struct {
		weights *file
		define  func(*nn.Network)
		want    []string
	}{
		"under another name": {linear("classifier.weight", "classifier.bias"), fc(dense), []string{
			`layer "fc": weight "fc.weight" is missing; did you mean "classifier.weight"?`,
		}},
		"all of a layer's": {flat(), func(n *nn.Network) { n.Add("", op.BatchNorm{Affine: new(false)}, vector(n)) }, []string{
			`layer "batchnorm#1": weights "batchnorm#1.running_mean" and "batchnorm#1.running_var" are missing (weights are found by the layer's name, and it has none)`,
		}},
		"class count": {flat("fc.weight", 12, "fc.bias", 4), fc(dense), []string{
			`layer "fc": weight "fc.weight" has 12 values, want 6 (2 outputs x 3 inputs); units: 4 would fit`,
		}},
		"the bias vouches for filters": {flat("c.weight", 108, "c.bias", 4), func(n *nn.Network) { n.Add("c", conv(4, 1), picture(n)) }, []string{
			`layer "c": weight "c.weight" has 108 values, want 12 (4 filters x 3 channels x 1 x 1)`,
		}},
		"right count, wrong shape": {flat().put("fc.weight", tensor.New(tensor.F32, 3, 2), false), fc(dense), []string{
			`layer "fc": weight "fc.weight" has shape 3x2, want 2x3 (2 outputs x 3 inputs)`,
		}},
		"one wrong size is reported once": {norm(flat("c.weight", 9, "d.weight", 15), 3), func(n *nn.Network) {
			in := picture(n)
			x := n.Add("bn", op.BatchNorm{}, n.Add("c", conv(4, 1), in))
			n.Add("", op.Add, x, in)
			n.Add("pool", op.MaxPool{Kernel: op.Ints{9}}, x)
			n.Add("e", conv(1, 1), n.Add("d", conv(5, 1), x))
		}, []string{
			`layer "c": weight "c.weight" has 9 values, want 12 (4 filters x 3 channels x 1 x 1); filters: 3 would fit`,
			`layer "pool": the window spans 9, but the padded input is only 8 across (its spatial size is 8x8)`,
			`layer "e": weight "e.weight" is missing`,
		}},
		"bias wanted": {flat("fc.weight", 6), fc(op.Dense{Units: 2, Bias: new(true)}), []string{`layer "fc": weight "fc.bias" is missing`}},
		"bias refused": {linear("fc.weight", "fc.bias"), fc(op.Dense{Units: 2, Bias: new(false)}), []string{
			`layer "fc": is declared without a bias, but the weights hold "fc.bias"`,
		}},
		"forgotten layer": {norm(flat("fc.weight", 6, "a", 1, "b", 1, "c", 1), 2), fc(dense), []string{
			`weights "a", "b", "c", "bn.weight", "bn.bias" and 2 more are unused: add the layers that read them, or match them in ignoreWeights`,
		}},
		"a silenced layer's are not unused": {norm(flat("fc.weight", 6, "spare", 1), 2), func(n *nn.Network) {
			n.Add("bn", op.BatchNorm{}, n.Fail("fc", errors.New("broken")))
		}, []string{`layer "fc": broken`, `weight "spare" is unused: add the layer that reads it, or match it in ignoreWeights`}},
		"nor under a common prefix": {linear("module.fc.weight", "module.fc.bias"), fc(op.Dense{}), []string{`layer "fc": units is 0, want at least 1`}},
		"a prefix that some lack": {linear("module.fc.weight", "fc.bias"), fc(dense), []string{
			`layer "fc": weight "fc.weight" is missing; did you mean "module.fc.weight"?`,
		}},
		"repeated": {flat("fc.weight", 6, "fc.weight", 6), fc(dense), []string{`layer "fc": the weights hold more than one tensor named "fc.weight"`}},
		"integers": {flat().put("fc.weight", tensor.New(tensor.I8, 6), true), fc(dense), []string{`layer "fc": weight "fc.weight" has type i8, want f32`}},
		"binding of nothing": {flat("g.fc.weight", 6), func(n *nn.Network) {
			fc(dense, nn.Bind("kernel", nn.Weight{}))(n.With(nn.Bind("fc.wieght", nn.Weight{})).Group("g"))
		}, []string{
			`layer "g.fc": has no weight "kernel" to bind: it has "weight" and "bias"`,
			`layer "g": has no weight "g.fc.wieght" to bind; did you mean "g.fc.weight"?`,
		}},
		"bound bias": {flat("fc.weight", 6), fc(dense, nn.Bind("bias", nn.Weight{Key: "b"})), []string{`layer "fc": weight "b" is missing`}},
		"stored shape": {flat("w", 8), fc(dense, nn.Bind("weight", transposed)), []string{
			`layer "fc": weight "w" has 8 values, but its stored shape is declared as 3x2`,
		}},
		"no stored shape": {flat("w", 6), fc(dense, nn.Bind("weight", nn.Weight{Key: "w", Transform: transposed.Transform})), []string{
			`layer "fc": weight "w": step 1 of its transform: input is no matrix; the weights record no shapes, so declare the stored one`,
		}},
		"transform's result": {flat("w", 6), fc(op.Dense{Units: 3}, nn.Bind("weight", transposed)), []string{
			`layer "fc": weight "w" has shape 2x3 after its transform, want 3x3`,
		}},
	} {
		t.Run(name, func(t *testing.T) {
			n := nn.New("net", c.weights)
			c.define(n)
			wantErrors(t, n, c.want...)
		})
	}
}
