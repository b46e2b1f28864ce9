package schema

// Normalises each channel (axis 1) with its stored statistics.
// Weights: weight, bias, running_mean, running_var.
#Operators: batchnorm: {
	// Added to the variance. The default is 1e-5.
	epsilon?: number & >=0
	// False for a layer without weight and bias. The default is true.
	affine?: bool
}
