package nn_test

import (
	"fmt"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
)

// A block is an ordinary function of a group.
func Example() {
	residual := func(n *nn.Network, in *nn.Value) *nn.Value {
		x := n.Add("conv", op.Conv{Filters: 16, Kernel: op.Ints{3}, Pad: op.Ints{1}}, in)
		x = n.Add("bn", op.BatchNorm{}, x)
		return n.Add("", op.ReLU, n.Add("", op.Add, x, in))
	}

	n := nn.New("digits", nil) // Without weights, only shapes are checked.
	n.Dim("batch", nn.Range{Min: 1, Max: 8})
	x := n.Input("image", tensor.F32, "batch", 1, 28, 28)
	x = n.Add("stem", op.Conv{Filters: 16, Kernel: op.Ints{4}, Stride: op.Ints{2}}, x)
	x = residual(n.Group("block"), x)
	fmt.Printf("%s: %v\n", x.Name(), x.Dims())
	x = n.Add("", op.Flatten{}, n.Add("", op.GlobalAvgPool{}, x))
	x = n.Add("fc", op.Dense{Units: 10}, x)
	n.Output("logits", x)
	fmt.Printf("%s: %v\n", x.Name(), x.Dims())
	fmt.Println(n.Err())
	// Output:
	// block.relu#1: batch x 16 x 13 x 13
	// fc: batch x 10
	// <nil>
}

func ExampleNetwork_Err() {
	n := nn.New("classifier", weights.Map(map[string]*tensor.Tensor{
		"hidden.weight": tensor.New(tensor.F32, 32, 8),
		"fc.weight":     tensor.New(tensor.F32, 10, 32),
	}))
	x := n.Input("x", tensor.F32, 1, 8)
	x = n.Add("hiden", op.Dense{Units: 32}, x)
	n.Output("", n.Add("fc", op.Dense{Units: 1000}, x))
	fmt.Println(n.Err())
	// Output:
	// layer "hiden": weight "hiden.weight" is missing; did you mean "hidden.weight"?
	// layer "fc": weight "fc.weight" has shape 10x32, want 1000x32 (1000 outputs x 32 inputs); units: 10 would fit
}
