package accuracy

import (
	"testing"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/precision"
)

func TestAClampedOutputIsAllowedItsSourcesError(t *testing.T) {
	n := nn.New("net", weights.Map(map[string]*tensor.Tensor{"fc.weight": tensor.New(tensor.F32, 2, 2)}))
	fc := n.Add("fc", op.Dense{Units: 2}, n.Input("x", tensor.F32, 1, 2))
	n.Output("", fc)
	n.Output("", n.Add("relu", op.ReLU, fc))
	n.Output("", n.Add("softmax", op.Softmax{}, fc))
	got := map[string]*tensor.Tensor{"fc": tensor.From([]float32{-8, 0.5}, 1, 2)}
	for _, c := range []struct {
		precision, output string
		atol              float64
	}{{"f16", "relu", 2}, {"bf16", "relu", 2}, {"f16", "fc", 0}, {"f16", "softmax", 0}, {"f32", "relu", 0}} {
		l, err := precision.Lower(t.Context(), netgraph.Of(n), precision.Settings{Type: c.precision}, precision.Reporter{})
		if err != nil {
			t.Fatal(err)
		}
		test := Case{Tolerance: Tolerance{OfLargest: 0.25}}
		if allowed := test.toleranceOf(l.Rewritten, c.output, got); allowed != test.Tolerance {
			t.Errorf("a stated tolerance became %+v", allowed)
		}
		test.Default = true
		if allowed := test.toleranceOf(l.Rewritten, c.output, got); allowed.Atol != c.atol {
			t.Errorf("%s in %s is allowed %+v, want an atol of %v", c.output, c.precision, allowed, c.atol)
		}
	}
}
