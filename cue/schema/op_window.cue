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

// The largest value in each window, channel by channel. Padding never wins.
#Operators: maxpool: {
	#Window

	// Rounds the output's size up. The default is false.
	ceil?: bool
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
