package op

import (
	"cmp"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/recurrent"
)

func init() {
	Register("rnn", RNN{})
	Register("gru", GRU{})
	Register("lstm", LSTM{})
}

// RNN is a stack of plain recurrent layers, as torch.nn.RNN is.
//
// Its inputs are the sequence (steps x batch x features), an optional initial h (layers*directions x batch x
// Hidden), optional lengths (batch), and for each layer and direction weight_ih, weight_hh, bias_ih and bias_hh.
// Its outputs are y (steps x batch x directions*Hidden), which is zero past a sequence's length, and the final h.
type RNN struct {
	Hidden        int    `json:"hidden,omitempty"`        // Size of the state.
	NumLayers     int    `json:"numLayers,omitempty"`     // Default 1.
	Bidirectional bool   `json:"bidirectional,omitempty"` // Runs each layer in both directions.
	Reverse       bool   `json:"reverse,omitempty"`       // Runs each layer only from the end.
	BatchFirst    bool   `json:"batchFirst,omitempty"`    // Swaps the first two axes of the sequence and of y.
	Bias          *bool  `json:"bias,omitempty"`          // By default, each is used when the weights hold it.
	Nonlinearity  string `json:"nonlinearity,omitempty"`  // "tanh", the default, or "relu".
}

// Recurrence describes the layer to Kiln's back ends. Its result carries no compatibility promise.
func (r RNN) Recurrence() recurrent.Spec {
	return recurrent.Spec{
		Cell: recurrent.RNN, Hidden: r.Hidden, Layers: cmp.Or(r.NumLayers, 1), Bidirectional: r.Bidirectional, Reverse: r.Reverse,
		BatchFirst: r.BatchFirst, Gates: string(recurrent.RNN), ReLU: r.Nonlinearity == "relu",
	}
}

// OutputNames implements [NamedOutputs].
func (RNN) OutputNames() []string { return []string{"y", "h"} }

// Weights implements [Weighted].
func (r RNN) Weights(in []Info) ([]Weight, error) {
	if f := cmp.Or(r.Nonlinearity, "tanh"); f != "tanh" && f != "relu" {
		return nil, attrErrorf("nonlinearity", `is %q, want "tanh" or "relu"`, f)
	}
	return recurrentWeights(r.Recurrence(), r.Bias, in)
}

// Infer implements [Operator].
func (r RNN) Infer(in []Info) ([]Info, error) { return inferRecurrent(r, r.Recurrence(), in) }

// Eval implements [Operator].
func (r RNN) Eval(out, in []*tensor.Tensor) error { return evalRecurrent(r.Recurrence(), out, in) }

// GRU is a stack of gated recurrent units, as torch.nn.GRU is.
// Its inputs, outputs and first attributes are those of [RNN].
type GRU struct {
	Hidden        int   `json:"hidden,omitempty"`
	NumLayers     int   `json:"numLayers,omitempty"`
	Bidirectional bool  `json:"bidirectional,omitempty"`
	Reverse       bool  `json:"reverse,omitempty"`
	BatchFirst    bool  `json:"batchFirst,omitempty"`
	Bias          *bool `json:"bias,omitempty"`
	// Gates orders the reset, update and new gates in the weights: "rzn" for PyTorch, the default;
	// "zrn" for ONNX, Keras and TensorRT.
	Gates string `json:"gates,omitempty"`
	// ResetFirst applies the reset gate to the state before weight_hh multiplies it, not after.
	ResetFirst bool `json:"resetFirst,omitempty"`
}

// Recurrence describes the layer to Kiln's back ends. Its result carries no compatibility promise.
func (g GRU) Recurrence() recurrent.Spec {
	return recurrent.Spec{
		Cell: recurrent.GRU, Hidden: g.Hidden, Layers: cmp.Or(g.NumLayers, 1), Bidirectional: g.Bidirectional, Reverse: g.Reverse,
		BatchFirst: g.BatchFirst, Gates: cmp.Or(g.Gates, string(recurrent.GRU)), ResetFirst: g.ResetFirst,
	}
}

// OutputNames implements [NamedOutputs].
func (GRU) OutputNames() []string { return []string{"y", "h"} }

// Weights implements [Weighted].
func (g GRU) Weights(in []Info) ([]Weight, error) {
	return recurrentWeights(g.Recurrence(), g.Bias, in)
}

// Infer implements [Operator].
func (g GRU) Infer(in []Info) ([]Info, error) { return inferRecurrent(g, g.Recurrence(), in) }

// Eval implements [Operator].
func (g GRU) Eval(out, in []*tensor.Tensor) error { return evalRecurrent(g.Recurrence(), out, in) }

// LSTM is a stack of long short-term memory layers, as torch.nn.LSTM is.
// Its inputs, outputs and first attributes are those of [RNN], but that a state c follows each h.
type LSTM struct {
	Hidden        int   `json:"hidden,omitempty"`
	NumLayers     int   `json:"numLayers,omitempty"`
	Bidirectional bool  `json:"bidirectional,omitempty"`
	Reverse       bool  `json:"reverse,omitempty"`
	BatchFirst    bool  `json:"batchFirst,omitempty"`
	Bias          *bool `json:"bias,omitempty"`
	// Gates orders the input, forget, cell (g) and output gates in the weights: "ifgo" for PyTorch, the default,
	// and Keras; "iofg" for ONNX; "igfo" for TensorFlow 1; "figo" for TensorRT.
	Gates string `json:"gates,omitempty"`
	// Peepholes lets the input, output and forget gates see c, through weight_ch, which holds them in that order
	// and follows each bias_hh among the inputs.
	Peepholes bool `json:"peepholes,omitempty"`
}

// Recurrence describes the layer to Kiln's back ends. Its result carries no compatibility promise.
func (l LSTM) Recurrence() recurrent.Spec {
	return recurrent.Spec{
		Cell: recurrent.LSTM, Hidden: l.Hidden, Layers: cmp.Or(l.NumLayers, 1), Bidirectional: l.Bidirectional, Reverse: l.Reverse,
		BatchFirst: l.BatchFirst, Gates: cmp.Or(l.Gates, string(recurrent.LSTM)), Peepholes: l.Peepholes,
	}
}

// OutputNames implements [NamedOutputs].
func (LSTM) OutputNames() []string { return []string{"y", "h", "c"} }

// Weights implements [Weighted].
func (l LSTM) Weights(in []Info) ([]Weight, error) {
	return recurrentWeights(l.Recurrence(), l.Bias, in)
}

// Infer implements [Operator].
func (l LSTM) Infer(in []Info) ([]Info, error) { return inferRecurrent(l, l.Recurrence(), in) }

// Eval implements [Operator].
func (l LSTM) Eval(out, in []*tensor.Tensor) error { return evalRecurrent(l.Recurrence(), out, in) }
