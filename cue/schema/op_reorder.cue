package schema

// Cuts an axis into equal blocks, and puts them in another order. It is meant for a weight's transform.
#Operators: reorder: {
	// The default is 0.
	axis?: int
	// For each block of the output, the block of the input: [2, 0, 1] turns k, v, q into q, k, v.
	order!: [int & >=0, ...int & >=0]
}
