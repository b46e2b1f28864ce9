package passes_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/passes"
)

func TestShapePasses(t *testing.T) {
	chain := func(operators ...op.Operator) func(*net, *graph.Value) *graph.Value {
		return func(n *net, x *graph.Value) *graph.Value {
			for _, o := range operators {
				if _, ok := o.(op.Conv); ok {
					x = n.add("conv", o, x, n.weight(2, x.Dims[1].Size, 3, 3))
				} else {
					x = n.add("move", o, x)
				}
			}
			return x
		}
	}
	computed := func(sizes op.Operator, rest ...int64) func(*net, *graph.Value) *graph.Value {
		return func(n *net, x *graph.Value) *graph.Value {
			tail := graph.Literal(tensor.From(rest, len(rest))).Value("rest")
			head := n.add("list", op.Reshape{Shape: tensor.DimsOf(-1)}, n.add("sizes", sizes, x))
			return n.add("reshape", op.Reshape{}, x, n.add("target", op.Concat{}, head, tail))
		}
	}
	dims, swap := tensor.DimsOf, op.Transpose{Perm: op.Ints{0, 1, -1, 2}}
	conv, border := op.Conv{Filters: 2, Kernel: op.Ints{3}, Pad: op.Ints{1, 0}}, dims(0, 0, 1, 2, 0, 0, 3, 4)
	const convolution = `conv{"filters":2,"kernel":[3],"pad":[1,0]}`
	for name, c := range map[string]struct {
		define func(*net, *graph.Value) *graph.Value
		want   string
	}{
		"transposes":        {chain(swap, op.Transpose{Perm: op.Ints{0, 2, 1, 3}}), `transpose{"perm":[0,3,1,2]}`},
		"transposes cancel": {chain(swap, swap), ""},
		"square transpose":  {chain(swap), `transpose{"perm":[0,1,-1,2]}`},
		"reshapes":          {chain(op.Flatten{}, op.Unsqueeze{Axes: op.Ints{0}}), `reshape{"shape":[1,"batch",32]}`},
		"reshapes cancel":   {chain(op.Flatten{}, op.Reshape{Shape: dims(-1, 2, 4, 4)}), ""},
		"an unnamed size": {
			chain(op.Tile{Repeats: dims(1, "batch", 1, 1)}, op.Flatten{Start: new(2)}, op.Reshape{Shape: dims("batch", 2, -1)}),
			`tile{"repeats":[1,"batch",1,1]} reshape{"shape":["batch",2,-1]}`,
		},
		"computed target":    {computed(op.Shape{End: new(1)}, 8, -1), `reshape{"shape":["batch",8,4]}`},
		"computed product":   {computed(op.Size{}, 1), `reshape{"shape":[-1,1]}`},
		"idle":               {chain(op.Slice{End: dims(3)}, op.Expand{Shape: dims(4)}, op.Pad{Pads: dims(0, 0), Axes: op.Ints{1}}, op.Concat{}), ""},
		"slice of the range": {chain(op.Slice{End: dims(2)}), `slice{"end":[2]}`},
		"flip":               {chain(op.Slice{Step: op.Ints{-1}}), `slice{"step":[-1]}`},
		"shift":              {chain(op.Pad{Pads: dims(1, -1), Axes: op.Ints{2}}), `pad{"pads":[1,-1],"axes":[2]}`},
		"zero pad":           {chain(op.Pad{Pads: border}, conv), `conv{"filters":2,"kernel":[3],"pad":[2,2,4,4]}`},
		"other constant":     {chain(op.Pad{Pads: border, Value: 1}, conv), `pad{"pads":[0,0,1,2,0,0,3,4],"value":1} ` + convolution},
		"edge pad":           {chain(op.Pad{Pads: border, Mode: "edge"}, conv), `pad{"pads":[0,0,1,2,0,0,3,4],"mode":"edge"} ` + convolution},
		"channel pad":        {chain(op.Pad{Pads: dims(1, 0), Axes: op.Ints{1}}, conv), `pad{"pads":[1,0],"axes":[1]} ` + convolution},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNet(t)
			n.output(c.define(n, n.input("batch", 2, 4, 4)))
			after := n.Clone()
			if err := passes.Simplify(after); err != nil {
				t.Fatal(err)
			}
			var nodes []string
			for _, node := range after.Nodes {
				kind, attrs, _ := graph.EncodeOp(node.Op)
				nodes = append(nodes, kind+string(attrs))
			}
			if got := strings.Join(nodes, " "); got != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
			in := []*tensor.Tensor{n.random(-1, 3, 2, 4, 4)}
			want, err := n.Reference(in, nil)
			if err != nil {
				t.Fatal(err)
			}
			if got, err := after.Reference(in, nil); err != nil || !got[0].Shape().Equal(want[0].Shape()) || !bytes.Equal(got[0].Bytes(), want[0].Bytes()) {
				t.Errorf("the output changed (error: %v)", err)
			}
		})
	}
}
