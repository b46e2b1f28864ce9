package schema

// A tensor that is written out in the manifest. It reads nothing.
#Operators: constant: {
	// The elements, in row-major order. Integers stay below 2^53, apart from the limits of i64.
	value?: #Element | [...#Element]
	// The default is a scalar for one value, and a list for several.
	shape?: [...int & >=0]
	// The default is "f32".
	type?: #Type
}

// A trained tensor that belongs to no other layer, such as a class token. It reads nothing.
// Weights: value, whose key is the layer's own: "cls_token", not "cls_token.value".
#Operators: parameter: {
	// The default is a scalar.
	shape?: [...int & >=0]
	// The default is "f32".
	type?: #Type
}

// Makes a tensor from a rule. Random values depend on the seed alone: every call gives the same ones.
// It reads nothing unless it has from. Inputs, all optional: the shape, then the mode's one or two parameters.
#Operators: fill: {
	// The default is "constant".
	mode?: "constant" | "linspace" | "uniform" | "normal"
	// The default is a scalar.
	shape?: #Extents
	// The default is the type of the parameters among the inputs, or else "f32". "normal" needs a float type.
	type?: #Type
	// For "constant": every element. The default is 0.
	value?: #Element
	// For "linspace": the first element. The default is 0.
	start?: number
	// For "linspace": one step for each axis, or a single one between elements in row-major order. The default is 1.
	step?: number | [...number]
	// For "uniform": the least value. The default is 0.
	low?: number
	// For "uniform": the values stay below it. The default is 1.
	high?: number
	// For "normal": the mean. The default is 0.
	mean?: number
	// For "normal": the standard deviation. The default is 1.
	std?: number & >=0
	// For "uniform" and "normal". The default is 0.
	seed?: int
}

// Counts from start up to, but not including, end, as torch.arange does.
// It reads nothing unless it has from. Inputs, all optional, which may be floats: start, end and step.
#Operators: range: {
	// A number or the name of a dimension. The default is 0.
	start?: int | #Text
	// A number or the name of a dimension. Required, unless it is an input.
	end?: int | #Text
	// It may be negative. The default is 1.
	step?: int & !=0
	// The default is the type of the inputs, or else "i64".
	type?: #Type
}
