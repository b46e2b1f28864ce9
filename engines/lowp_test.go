package engines_test

import (
	"context"
	"math"
	"os"
	"testing"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/testnet"
)

// The stored engines are testnet.New(1, 3). int8 holds its dense layer in E4M3, and bf16 its second convolution in f16.
func TestStoredLowPrecisions(t *testing.T) {
	image := testnet.Image(2)
	want := must(netgraph.Of(testnet.New(1, 3)).Reference([]*tensor.Tensor{image}, nil))[0]
	for name, tolerance := range map[string]float64{"int8": 0.1, "bf16": 0.01} {
		e, _ := load(t, must(os.ReadFile("testdata/v1-"+name+".engine")))
		checkPorts(t, e)
		got, worst, largest := must(e.Run(context.Background(), map[string]*tensor.Tensor{"image": image}))["logits"], 0.0, 0.0
		for i := range want.Len() {
			worst, largest = max(worst, math.Abs(got.Float(i)-want.Float(i))), max(largest, math.Abs(want.Float(i)))
		}
		if !(worst > 1e-5*largest && worst < tolerance*largest) {
			t.Errorf("%s errs by %v of %v", name, worst, largest)
		}
	}
}
