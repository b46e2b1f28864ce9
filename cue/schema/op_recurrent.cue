package schema

// A stack of plain recurrent layers, as torch.nn.RNN is.
// Inputs: the sequence (steps x batch x features), then optionally the initial h (layers*directions x batch x
// hidden, zeros by default) and the length of each sequence (batch integers).
// Outputs: y (steps x batch x directions*hidden, zero past a sequence's length) and the final h.
// Weights: weight_ih_l0, weight_hh_l0, bias_ih_l0, bias_hh_l0, then _l1 and so on; the second direction adds _reverse.
#Operators: rnn: {
	// The size of the state.
	hidden!: #Count
	// The number of layers in the stack. The default is 1.
	numLayers?: #Count
	// Runs each layer in both directions, and joins the two along the last axis. The default is false.
	bidirectional?: bool
	// Runs each layer only from the end. y stays in the order of the input. The default is false.
	reverse?: bool
	// The sequence and y are batch x steps; the states stay as they are. The default is false.
	batchFirst?: bool
	// By default, each bias is used when the weights hold it.
	bias?: bool
	// The default is "tanh".
	nonlinearity?: "tanh" | "relu"
}

// A stack of gated recurrent units, as torch.nn.GRU is. Inputs, outputs and weights are those of rnn.
#Operators: gru: {
	// The size of the state.
	hidden!: #Count
	// The number of layers in the stack. The default is 1.
	numLayers?: #Count
	// Runs each layer in both directions, and joins the two along the last axis. The default is false.
	bidirectional?: bool
	// Runs each layer only from the end. y stays in the order of the input. The default is false.
	reverse?: bool
	// The sequence and y are batch x steps; the states stay as they are. The default is false.
	batchFirst?: bool
	// By default, each bias is used when the weights hold it.
	bias?: bool
	// The order of the reset, update (z) and new gates in the weights: "rzn" for PyTorch, which is the default,
	// and for TensorFlow 1's GRUCell; "zrn" for ONNX, Keras and TensorRT.
	gates?: string
	// Applies the reset gate to the state before weight_hh multiplies it, as TensorFlow 1's GRUCell does, Keras
	// with reset_after=False, and ONNX with linear_before_reset=0. The default is false.
	resetFirst?: bool
}

// A stack of long short-term memory layers, as torch.nn.LSTM is.
// Inputs: the sequence, then optionally the initial h, the initial c and the lengths, all shaped as for rnn.
// Outputs: y, h, c. Weights are those of rnn.
#Operators: lstm: {
	// The size of the state.
	hidden!: #Count
	// The number of layers in the stack. The default is 1.
	numLayers?: #Count
	// Runs each layer in both directions, and joins the two along the last axis. The default is false.
	bidirectional?: bool
	// Runs each layer only from the end. y stays in the order of the input. The default is false.
	reverse?: bool
	// The sequence and y are batch x steps; the states stay as they are. The default is false.
	batchFirst?: bool
	// By default, each bias is used when the weights hold it.
	bias?: bool
	// The order of the input, forget, cell (g) and output gates in the weights: "ifgo" for PyTorch, which is the
	// default, and for Keras; "iofg" for ONNX; "figo" for TensorRT's packed weights; "igfo" for TensorFlow 1's
	// LSTMCell, whose forget_bias must first be added to the stored bias.
	gates?: string
	// Lets the input, output and forget gates see c, through weight_ch_l0, which holds them in that order.
	// The default is false.
	peepholes?: bool
}
