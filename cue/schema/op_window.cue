package schema

// Convolution over the one to three axes that follow the batch and the channels.
// Weights: weight (filters x channels/groups x kernel), bias.
#Operators: conv: {
	// Output channels.
	filters!: #Count
	#Window

	// Splits channels and filters into this many independent sets. The default is 1.
	groups?: #Count
	// By default, a bias is used when the weights hold one.
	bias?: bool
}

// Transposed convolution: each input pixel adds a scaled copy of the kernel to the output, stride apart.
// The output's size is (size - 1) * stride + (kernel - 1) * dilation + 1, less the pads, plus outputPad.
// With padMode it is size * stride. Weights: weight (channels x filters/groups x kernel), bias.
#Operators: convtranspose: {
	// Output channels.
	filters!: #Count
	#Window

	// Added to the output's size, at the end of each axis. The default is 0.
	outputPad?: #Pads
	// Splits channels and filters into this many independent sets. The default is 1.
	groups?: #Count
	// By default, a bias is used when the weights hold one.
	bias?: bool
}

// The largest value in each window, channel by channel. Padding never wins.
#Operators: maxpool: {
	#Window

	// Rounds the output's size up. The default is false.
	ceil?: bool
	// Adds a second output, indices (i64), which says where each value came from: its position in its "channel",
	// as in PyTorch; in the whole "tensor", as in ONNX; or that with the spatial axes "reversed" (column-major).
	indices?: "channel" | "tensor" | "reversed"
}

// The mean of each window, channel by channel.
#Operators: avgpool: {
	#Window

	// Rounds the output's size up. The default is false.
	ceil?: bool
	// Leaves the padding out of the count. The default is false.
	excludePad?: bool
}

// The mean of each channel. The spatial axes stay, at size 1.
#Operators: globalavgpool: {}

// The largest value of each channel. The spatial axes stay, at size 1.
#Operators: globalmaxpool: {}

// The mean of windows that are sized, as in PyTorch, to give an output of a fixed size.
#Operators: adaptiveavgpool: {
	// The output's spatial size.
	size!: #Sizes
}

// The largest value in windows that are sized, as in PyTorch, to give an output of a fixed size.
#Operators: adaptivemaxpool: {
	// The output's spatial size.
	size!: #Sizes
}

// #Window is the geometry that convolution and pooling share.
#Window: {
	// The size of the window.
	kernel!: #Sizes
	// The step between windows. The default is 1 for convolution, and the kernel's size for pooling.
	stride?: #Sizes
	// Padding on both sides. The default is 0.
	pad?: #Pads
	// In place of pad: pads so that the output's size is the input's divided by the stride, rounded up.
	// "same" puts an odd pad's extra at the end, "sameLower" at the start.
	padMode?: "same" | "sameLower"
	// The distance between the window's taps. The default is 1.
	dilation?: #Sizes
}
