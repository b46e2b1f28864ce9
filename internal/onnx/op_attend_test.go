package onnx

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/passes"
)

func TestProductsSurviveExport(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func(shape ...int) *tensor.Tensor {
		x := tensor.New(tensor.F32, shape...)
		for i := range x.Len() {
			x.SetFloat(i, rng.NormFloat64())
		}
		return x
	}
	never := float32(math.Inf(-1))
	q, k, v := random(2, 2, 6), random(2, 3, 6), random(2, 3, 4)
	for name, c := range map[string]struct {
		op op.Operator
		in []*tensor.Tensor
	}{
		"einsum":       {op.Einsum{Equation: "bqe,bke->kq"}, []*tensor.Tensor{q, k}},
		"plain":        {op.Attention{}, []*tensor.Tensor{q, k, v}},
		"causal":       {op.Attention{Heads: 2, Causal: true}, []*tensor.Tensor{q, k, v}},
		"more-queries": {op.Attention{Heads: 2, Causal: true}, []*tensor.Tensor{random(2, 5, 6), k, v}},
		"float-mask":   {op.Attention{Heads: 2, Scale: new(0.3)}, []*tensor.Tensor{q, k, v, tensor.From([]float32{1, never, 0, never, never, never}, 2, 3)}},
		"padding":      {op.Attention{Heads: 2, Causal: true}, []*tensor.Tensor{q, k, v, tensor.From([]int64{1, 2, 0, 0, 0, 1}, 2, 3)}},
		"bool-mask":    {op.Attention{Heads: 2}, []*tensor.Tensor{q, k, v, tensor.From([]bool{true, false, true, false, false, true}, 2, 1, 3)}},
	} {
		t.Run(name, func(t *testing.T) {
			n, inputs := nn.New(name, weights.Map(nil)), map[string]*tensor.Tensor{}
			var in []*nn.Value
			for i, x := range c.in {
				var sizes []any
				for _, size := range x.Shape() {
					sizes = append(sizes, size)
				}
				inputs[fmt.Sprint("x", i)] = x
				in = append(in, n.Input(fmt.Sprint("x", i), x.Type(), sizes...))
			}
			n.Output("y", n.Add("layer", c.op, in...))
			want, err := graph.Apply(c.op, c.in)
			if err != nil {
				t.Fatal(err)
			}
			data, err := exportNetwork(n)
			if err != nil {
				t.Fatal(err)
			}
			m := mustImport(t, data, Options{})
			checkBothWays(t, "products-"+name, m, inputs, map[string]*tensor.Tensor{"y": want[0]})

			g := netgraph.Of(m.Network())
			if err := passes.Simplify(g); err != nil {
				t.Fatal(err)
			}
			if got := g.Outputs[0].Value.Node.Op; fmt.Sprintf("%T", got) != fmt.Sprintf("%T", c.op) {
				t.Errorf("it came back as %T", got)
			}
		})
	}
}
