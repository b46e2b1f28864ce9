package schema

// Merges a run of axes into one. A negative axis counts from the end.
#Operators: flatten: {
	// The first axis merged. The default is 1.
	start?: int
	// The last axis merged. The default is -1.
	end?: int
}

// Gives the same elements, in the same order, another shape.
// Inputs: the tensor, and optionally the shape.
#Operators: reshape: {
	// The new sizes, of which one may be -1 for whatever is left. The default is a scalar.
	shape?: #Extents
	// Makes a size of 0 stand for the input's size on that axis, as in ONNX. The default is false.
	copyZeros?: bool
}

// Reorders the axes, as torch.permute does.
#Operators: transpose: {
	// Axis i of the output is axis perm[i] of the input. By default, the axes are reversed.
	perm?: [...int]
}

// Removes axes of size 1.
// Inputs: the tensor, and optionally the axes.
#Operators: squeeze: {
	// The default is every axis of size 1.
	axes?: int | [...int]
}

// Inserts axes of size 1.
// Inputs: the tensor, and optionally the axes.
#Operators: unsqueeze: {
	// Their positions in the output. Required, unless it is an input.
	axes?: int | [...int]
}

// Joins its inputs along an axis that they have.
#Operators: concat: {
	// The default is 0.
	axis?: int
}

// Joins inputs of one shape along a new axis.
#Operators: stack: {
	// Its position in the output. The default is 0.
	axis?: int
}

// Cuts a tensor along an axis. Each part is an output: "split:1" is the second.
// Inputs: the tensor, and optionally the sizes.
#Operators: split: {
	// The default is 0.
	axis?: int
	// The size of each part, of which one may be -1 for whatever is left.
	sizes?: #Extents
	// In place of sizes: so many equal parts, of which the last may be smaller.
	parts?: #Count
}

// Keeps evenly spaced elements of some axes. Each list has one entry for each axis that is cut. Bounds count from
// the end if negative, and are clamped to the axis. Bit i of a mask applies to entry i, as in TensorFlow's strided_slice.
// Inputs: the tensor, and optionally start, end, axes and step.
#Operators: slice: {
	// The axes that are cut. The default is the first ones.
	axes?: int | [...int]
	// The first element kept. The default is the first or, with a negative step, the last.
	start?: #Extents
	// The first element left out. By default, the slice runs to the end.
	end?: #Extents
	// The distance between the elements, which may be negative. The default is 1.
	step?: int | [...int]
	// Entries whose start takes its default.
	startMask?: int & >=0
	// Entries whose end takes its default.
	endMask?: int & >=0
	// The entry that stands for all the axes that no other cuts.
	ellipsisMask?: int & >=0
	// Entries that insert an axis of size 1.
	newAxisMask?: int & >=0
	// Entries that pick the element at their start, and drop the axis.
	shrinkMask?: int & >=0
}

// Adds elements at both ends of some axes.
// Inputs: the tensor, and optionally pads, value and axes.
#Operators: pad: {
	// Every leading pad, then every trailing one. A negative pad crops. Required, unless it is an input.
	pads?: #Extents
	// The axes that are padded. The default is all.
	axes?: int | [...int]
	// "reflect" mirrors without repeating the edge, "edge" repeats it, and "wrap" continues from the other end.
	// The default is "constant".
	mode?: "constant" | "reflect" | "edge" | "wrap"
	// The constant. The default is 0.
	value?: #Element
}

// Broadcasts a tensor against a shape, as in NumPy.
// Inputs: the tensor, and optionally the shape.
#Operators: expand: {
	// A size of 1 or -1 keeps the input's. Required, unless it is an input.
	shape?: #Extents
}

// Repeats a whole tensor along each axis.
// Inputs: the tensor, and optionally the repeats.
#Operators: tile: {
	// One count for each axis. Required, unless it is an input.
	repeats?: #Extents
}

// Spreads the channels of an image over square blocks of pixels, as torch.nn.PixelShuffle does.
#Operators: depthtospace: {
	// The side of a block.
	block!: #Count
	// "crd", the default, if the channels that make one block are neighbours. "dcr", as in TensorFlow, if those of one pixel are.
	mode?: "crd" | "dcr"
}

// The inverse of depthtospace, as torch.nn.PixelUnshuffle is.
#Operators: spacetodepth: {
	// The side of a block.
	block!: #Count
	// As for depthtospace. The default is "crd".
	mode?: "crd" | "dcr"
}

// Keeps a triangle of each matrix in the last two axes, and zeroes the rest.
// Inputs: the tensor, and optionally the diagonal.
#Operators: trilu: {
	// Keeps the lower triangle, in place of the upper. The default is false.
	lower?: bool
	// The last diagonal kept, counted upwards from the main one. The default is 0.
	diagonal?: int
}

// The input's sizes, as a list of i64. What is computed from them is worked out once for each input shape, not in each call.
#Operators: shape: {
	// The first axis. The default is 0.
	start?: int
	// The first axis left out. By default, none is.
	end?: int
}

// The number of the input's elements, as an i64 scalar.
#Operators: size: {}

// #Extents is a list of whole numbers and names of dimensions.
#Extents: [...int | #Text]

// #Element is a value for a tensor to hold.
#Element: number | "inf" | "-inf" | "nan"
