package onnx

import (
	"bytes"
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/netgraph"
)

// RunNetwork is set by an external test file, as the builder imports this package.
var RunNetwork func(n *nn.Network, inputs map[string]*tensor.Tensor) (map[string]*tensor.Tensor, error)

func exportNetwork(n *nn.Network) ([]byte, error) {
	if err := n.Err(); err != nil {
		return nil, err
	}
	x, err := Export(netgraph.Of(n))
	if err != nil {
		return nil, err
	}
	var file bytes.Buffer
	_, err = x.WriteTo(&file)
	return file.Bytes(), err
}

func importBytes(data []byte, opts Options) (*Model, error) {
	f, err := Parse(data)
	if err != nil {
		return nil, err
	}
	return f.Import(opts)
}

// agree compares tensors within the tolerance of ONNX's own tests, widened to one step of a 16-bit float.
func agree(got, want *tensor.Tensor) error {
	if got == nil || got.Type() != want.Type() || !got.Shape().Equal(want.Shape()) {
		return fmt.Errorf("got %v, want %v", got, want)
	}
	relative := map[tensor.DType]float64{tensor.F32: 1e-3, tensor.F16: 2e-3, tensor.BF16: 1.0 / 128}[want.Type()]
	for i := range want.Len() {
		a, b := got.Float(i), want.Float(i)
		same := got.Int(i) == want.Int(i)
		if want.Type().IsFloat() {
			same = a == b || math.IsNaN(a) && math.IsNaN(b) || !math.IsInf(b, 0) && math.Abs(a-b) <= 1e-5+relative*math.Abs(b)
		}
		if !same {
			return fmt.Errorf("element %d of %v is %v, want %v", i, want, a, b)
		}
	}
	return nil
}
