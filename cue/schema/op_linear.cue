package schema

// A fully connected layer over the last axis, as torch.nn.Linear is.
// Weights: weight (units x inputs), bias.
#Operators: dense: {
	// The size of the output's last axis.
	units!: #Count
	// By default, a bias is used when the weights hold one.
	bias?: bool
}
