package schema

// Picks whole slices along an axis, which the indices' axes replace, as numpy.take does.
// A negative index counts from the end. Inputs: the tensor and the indices.
#Operators: gather: {
	// The default is 0.
	axis?: int
	// One index, in place of the second input. It drops the axis.
	index?: int
}

// Picks one element along an axis for each index, as torch.gather does.
// Inputs: the tensor and the indices, whose shape the output has.
#Operators: gatherelements: {
	// The default is 0.
	axis?: int
}

// Picks slices by their coordinates, which lie along the last axis of the indices.
// Inputs: the tensor and the indices.
#Operators: gathernd: {
	// Leading axes that the two inputs share, and that coordinates skip. The default is 0.
	batchDims?: int & >=0
}

// Copies a tensor, and writes updates to the slices that gathernd would pick, in order.
// Inputs: the tensor, the indices and the updates.
#Operators: scatternd: {
	// Combines an update with what is there. By default, the update replaces it.
	reduce?: "add" | "mul" | "max" | "min"
}

// Adds an axis on which only the position that each index names is on. A negative index counts from the end,
// and one out of range leaves all off.
// Inputs: the indices, and optionally classes and a pair of values for off and on, which are otherwise 0 and 1 of type i64.
#Operators: onehot: {
	// The size of the new axis. Required, unless it is an input.
	classes?: #Count
	// Its position in the output. The default is -1.
	axis?: int
}

// Looks up a row for each index, as torch.nn.Embedding does. An index outside 0 to count-1 is an error.
// Weights: weight (count x size).
#Operators: embedding: {
	// The number of rows.
	count!: #Count
	// The size of each row, and of the output's last axis.
	size!: #Count
}
