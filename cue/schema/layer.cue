package schema

// #Layer is an operator with its attributes or, if it has layers of its own, a group.
#Layer: {
	// Joined to the enclosing groups' names with dots, it is the layer's full name, by which its weights
	// are found. A layer without a name gets one, but nothing can refer to it.
	name?: #Text
	// One of #Operators, whose attributes stand beside it, or an operator that the program registers.
	op?: #Text
	// What it reads. The default is the layer before it or, for the first, the first input.
	//
	// A name is looked up among the finished layers and the inputs of each enclosing group, nearest first,
	// then among the model's inputs. "in" is the group's input, "/a.b" is a full name, and "split:1" or
	// "lstm:h" picks one of several outputs.
	//
	// An operator takes a list for several inputs, with null for an optional one that is left out.
	// A group names them: {x: "4", mask: "attention_mask"}.
	from?: #Text | [...#Text | null] | {[string]: #Text}
	// A group's layers. The last is its output.
	layers?: [...#Layer]
	// Replaces the full name as the prefix of weight keys; layers with equal keys share storage.
	// A struct can also say where single tensors are.
	weights?: string | #LayerWeights
	// Holds the layer, or all in the group, to this format in every engine, or the build fails.
	// On a group, "int8" and "fp8" mean its convolutions and dense layers.
	precision?: #Format
	...
}

// #LayerWeights says where a layer's tensors are. Each field but prefix is a tensor, such as weight or bias,
// or in a group "conv1.weight".
#LayerWeights: {
	// Replaces the full name as the prefix of keys.
	prefix?:  string
	[string]: string | #Weight
}

// #Weight says where one tensor is, and how it is stored. A string is short for {key: ...}.
#Weight: {
	// Its whole key in the weights.
	key?: #Text
	// Its shape as stored, which a .wts file does not record.
	shape?: [...#Count]
	// Operators that turn the stored tensor into the one that the layer wants, applied in order.
	transform?: [...{op!: #Text, ...}]
}

// #Operators holds each operator's attributes under its name, in files by family.
//
// A definition mirrors the operator's Go struct, and a test keeps the two in step. Attributes are
// required (!) or optional (?). Their defaults are PyTorch's; the struct applies them, and the comment states them.
// An attribute such as @want("an odd number") words the message for a constraint that is more than a range.
#Operators: {}

// #Sizes is one number for all spatial axes, or one for each.
#Sizes: #Count | [#Count, ...#Count]

// #Pads is one number for all spatial axes, one for each, or every leading pad and then every trailing one.
#Pads: int & >=0 | [int & >=0, ...int & >=0]
