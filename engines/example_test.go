package engines_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"github.com/kiln-engine/kiln/engines"
	"github.com/kiln-engine/kiln/engines/builder"
	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
)

// Define a network, build it, load the engine and call it in both ways.
func Example() {
	ctx := context.Background()
	n := nn.New("sums", weights.Map(map[string]*tensor.Tensor{
		"fc.weight": tensor.From([]float32{1, 1, 1, 1, 0, -1}, 2, 3),
		"fc.bias":   tensor.From([]float32{0.5, 0}, 2),
	}))
	x := n.Input("x", tensor.F32, 1, 3)
	n.Output("y", n.Add("fc", op.Dense{Units: 2}, x))

	result, err := builder.Build(ctx, n, builder.Options{})
	if err != nil {
		log.Fatal(err)
	}
	var file bytes.Buffer // Or result.Save and engines.Load.
	if _, err := result.WriteTo(&file); err != nil {
		log.Fatal(err)
	}
	engine, err := engines.LoadBytes(file.Bytes())
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = engine.Close() }()

	outputs, err := engine.Run(ctx, map[string]*tensor.Tensor{"x": tensor.From([]float32{1, 2, 3}, 1, 3)})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(tensor.Data[float32](outputs["y"]))

	// A context writes into the caller's memory.
	y := make([]float32, 2)
	in, out := tensor.From([]float32{5, 0, 1}, 1, 3), tensor.From(y, 1, 2)
	if err := engine.NewContext().Run(ctx, []*tensor.Tensor{out}, []*tensor.Tensor{in}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(y)
	// Output:
	// [6.5 -2]
	// [6.5 4]
}
