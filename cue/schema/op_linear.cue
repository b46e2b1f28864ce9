package schema

// A fully connected layer over the last axis, as torch.nn.Linear is.
// Weights: weight (units x inputs), bias.
#Operators: dense: {
	// The size of the output's last axis.
	units!: #Count
	// By default, a bias is used when the weights hold one.
	bias?: bool
}

// The matrix product of two inputs, as NumPy's matmul. The last two axes of each hold a matrix, and the others
// are broadcast. A first input of one dimension is a row, and a second one a column.
#Operators: matmul: {}

// The product of the inputs, summed over the axes that the output lacks, as NumPy's einsum.
#Operators: einsum: {
	// A letter for each axis of each input, then of the output: "bij,bjk->bik". "..." stands for any other axes.
	// Without "->", the output has the letters that occur once, in alphabetical order.
	equation!: string
}

// softmax(q·kᵀ × scale + mask)·v for each head, without projections.
// Inputs: q, k and v (batch x tokens x features, with the heads side by side), and an optional mask. There may
// be more or fewer queries than keys. Output: batch x queries x features of v.
// The mask broadcasts to batch x heads x queries x keys. A float mask is added to the scores. A bool or integer
// mask keeps the keys where it is not zero, and if it has two dimensions, they are batch x keys.
// A query that is left without any key gives zeros.
#Operators: attention: {
	// The number of heads, which must divide the features. Default 1.
	heads?: #Count
	// By default, 1 / sqrt(features of one head).
	scale?: number
	// Keeps each query from the keys after it. The last query belongs to the last key. Default false.
	causal?: bool
}
