package schema

// Normalises each channel (axis 1) with its stored statistics.
// Weights: weight, bias, running_mean, running_var.
#Operators: batchnorm: {
	// Added to the variance. The default is 1e-5.
	epsilon?: number & >=0
	// False for a layer without weight and bias. The default is true.
	affine?: bool
}

// Gives the elements of the last axes a mean of 0 and a variance of 1, then scales and shifts them.
// Weights: weight and bias, both shaped as those axes.
#Operators: layernorm: {
	// The first of the axes. The default is -1.
	axis?: int
	// Added to the variance. The default is 1e-5.
	epsilon?: number & >=0
	// False for a layer without weight and bias. The default is true.
	affine?: bool
	// By default, a bias is used when the weights hold one.
	bias?: bool
}

// Divides the elements of the last axes by their root mean square, then scales them.
// Weights: weight, shaped as those axes.
#Operators: rmsnorm: {
	// The first of the axes. The default is -1.
	axis?: int
	// Added to the mean square. The default is 2^-23, about 1.2e-7.
	epsilon?: number & >=0
	// False for a layer without weight. The default is true.
	affine?: bool
}

// Normalises each group of channels (axis 1) of each sample, then scales and shifts each channel.
// Weights: weight, bias.
#Operators: groupnorm: {
	// The number of groups, which must divide the channels.
	groups!: #Count
	// Added to the variance. The default is 1e-5.
	epsilon?: number & >=0
	// False for a layer without weight and bias. The default is true.
	affine?: bool
}

// Normalises each channel (axis 1) of each sample, then scales and shifts it. For a layer that was trained
// with track_running_stats, use batchnorm.
// Weights: weight, bias.
#Operators: instancenorm: {
	// Added to the variance. The default is 1e-5.
	epsilon?: number & >=0
	// By default, weight and bias are used when the weights hold them.
	affine?: bool
}

// Local response normalisation: x / (k + alpha * m)^beta, where m is the mean square over neighbouring
// channels (axis 1). Channels past the ends count as zeros.
#Operators: lrn: {
	// The number of channels in the mean. An even number reaches one further back than forward.
	size!: #Count
	// The default is 1e-4.
	alpha?: number
	// The default is 0.75.
	beta?: number
	// The default is 1.
	k?: number
}

// Turns the scores along an axis into probabilities.
#Operators: softmax: {
	// The default is -1.
	axis?: int
	// Gives their logarithms. The default is false.
	log?: bool
}
