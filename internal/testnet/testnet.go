// Package testnet holds a small network for the tests of building, storing and running engines.
package testnet

import (
	"math/rand/v2"
	"testing"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/preprocess"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/netgraph"
)

// Labels name the classes of the output "logits".
var Labels = []string{"cat", "dog", "owl"}

// Random returns seeded values between low and low+1.
func Random(seed uint64, low float32, shape ...int) *tensor.Tensor {
	t, random := tensor.New(tensor.F32, shape...), rand.NewPCG(seed, 1)
	for i := range tensor.Data[float32](t) {
		tensor.Data[float32](t)[i] = low + float32(random.Uint64()>>40)/(1<<24)
	}
	return t
}

// Image returns a seeded value for the input "image".
func Image(batch int) *tensor.Tensor { return Random(100+uint64(batch), -0.5, batch, 3, 8, 8) }

// Weights returns the weights of [New].
func Weights(seed uint64, kernel int) map[string]*tensor.Tensor {
	return map[string]*tensor.Tensor{
		"conv1.weight":     Random(seed, -0.5, 5, 3, 3, 3),
		"bn1.weight":       Random(seed+1, 0.5, 5),
		"bn1.bias":         Random(seed+2, -0.5, 5),
		"bn1.running_mean": Random(seed+3, -0.5, 5),
		"bn1.running_var":  Random(seed+4, 0.5, 5),
		"conv2.weight":     Random(seed+5, -0.5, 5, 5, kernel, kernel),
		"fc.weight":        Random(seed+6, -0.5, 3, 5),
		"fc.bias":          Random(seed+7, -0.5, 3),
	}
}

// New returns a residual classifier with seeded weights, and the outputs "logits" and "features".
// Its second convolution has the given kernel size, which must be odd.
// The stored engine of format version 1 is New(1, 3), so that network must not change.
func New(seed uint64, kernel int) *nn.Network {
	n := nn.New("tiny", weights.Map(Weights(seed, kernel)))
	n.Dim("batch", nn.Range{Min: 1, Opt: 1, Max: 4})
	image := n.Input("image", tensor.F32, "batch", 3, 8, 8)
	n.Preprocess(image, preprocess.Image{Color: "bgr"})
	x := n.Add("conv1", op.Conv{Filters: 5, Kernel: op.Ints{3}, Pad: op.Ints{1}}, image)
	x = n.Add("bn1", op.BatchNorm{}, x)
	x = n.Add("relu", op.ReLU, x)
	x = n.Add("add", op.Add, n.Add("conv2", op.Conv{Filters: 5, Kernel: op.Ints{kernel}, Pad: op.Ints{kernel / 2}}, x), x)
	features := n.Add("features", op.Flatten{}, n.Add("pool", op.GlobalAvgPool{}, x))
	n.Output("logits", n.Add("fc", op.Dense{Units: 3}, features), Labels...)
	n.Output("features", features)
	return n
}

// Check fails the test unless out is close to what n's slow reference makes of image.
func Check(t testing.TB, n *nn.Network, image *tensor.Tensor, out ...*tensor.Tensor) {
	t.Helper()
	want, err := netgraph.Of(n).Reference([]*tensor.Tensor{image}, nil)
	if err != nil {
		t.Fatal(err)
	}
	for i, w := range want {
		if !out[i].Shape().Equal(w.Shape()) {
			t.Fatalf("output %d is %v, want %v", i, out[i], w)
		}
		for j := range w.Len() {
			if diff := out[i].Float(j) - w.Float(j); !(diff*diff < 1e-10) {
				t.Fatalf("output %d has %v at %d, want %v", i, out[i].Float(j), j, w.Float(j))
			}
		}
	}
}
