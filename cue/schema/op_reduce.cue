package schema

// Combines the elements along some axes. A second input may give the axes at run time.
#Operators: reduce: {
	// l1 is the sum of magnitudes, and l2 the root of sumSquare. Integer results drop their fraction.
	fn!: "sum" | "mean" | "max" | "min" | "prod" | "l1" | "l2" | "logSumExp" | "sumSquare"
	// The default is every axis.
	axes?: int | [...int]
	// Leaves those axes in place, at size 1. The default is false.
	keepDims?: bool
}

// The position, as i64, of the largest element along an axis. A NaN wins.
#Operators: argmax: {
	// The default is -1. Unlike torch.argmax, it never flattens the tensor.
	axis?: int
	// Leaves the axis in place, at size 1. The default is false.
	keepDims?: bool
	// Picks the last of equal elements. The default is the first.
	last?: bool
}

// The position, as i64, of the smallest element along an axis. A NaN wins.
#Operators: argmin: {
	// The default is -1. Unlike torch.argmin, it never flattens the tensor.
	axis?: int
	// Leaves the axis in place, at size 1. The default is false.
	keepDims?: bool
	// Picks the last of equal elements. The default is the first.
	last?: bool
}

// The k largest elements along an axis, largest first. Equal elements keep their order, and NaN counts as
// the largest. Outputs: values, indices (i64).
#Operators: topk: {
	// Required, unless a second input gives it at run time.
	k?: #Count
	// The default is -1.
	axis?: int
	// Gives the smallest, smallest first. The default is false.
	smallest?: bool
}

// The running totals along an axis. A second input may give the axis at run time.
#Operators: cumsum: {
	// The default is -1.
	axis?: int
	// Leaves each element out of its own total. The default is false.
	exclusive?: bool
	// Starts from the end. The default is false.
	reverse?: bool
}
