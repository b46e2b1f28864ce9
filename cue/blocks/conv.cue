package blocks

import "list"

// #ConvNorm is a convolution without bias, a BatchNorm and an activation.
#ConvNorm: {
	#with: {
		// Output channels.
		filters: int & >=1
		kernel:  *1 | int & >=1
		stride:  *1 | int & >=1
		// By default an odd kernel keeps the size.
		pad:    *div(kernel-1, 2) | int & >=0
		groups: *1 | int & >=1
		// BatchNorm's.
		epsilon: *1e-5 | number & >=0
		// An operator, or "" for none.
		activation: *"relu" | string
		// The names of the convolution and the BatchNorm. The defaults are torchvision's.
		names: {conv: *"0" | string, norm: *"1" | string}
	}
	layers: [
		{name: #with.names.conv, op: "conv", filters: #with.filters, kernel: #with.kernel, stride: #with.stride, pad: #with.pad, groups: #with.groups},
		{name: #with.names.norm, op: "batchnorm", epsilon: #with.epsilon},
		if #with.activation != "" {{op: #with.activation}},
	]
	...
}

// #DoubleConv is U-Net's pair of 3x3 convolutions, named as the six modules of one torch.nn.Sequential.
#DoubleConv: {
	#with: {
		// Output channels.
		filters: int & >=1
		// Channels between the two.
		middle: *filters | int & >=1
	}
	let p = #with
	layers: [
		#ConvNorm & {#with: {filters: p.middle, kernel: 3}},
		#ConvNorm & {#with: {filters: p.filters, kernel: 3, names: {conv: "3", norm: "4"}}},
	]
	...
}

// #Fire is SqueezeNet's block: a 1x1 convolution, then a 1x1 and a 3x3 side by side.
#Fire: {
	#with: {
		// Channels of the first convolution.
		squeeze: int & >=1
		// Channels of each of the other two.
		expand: *(4 * squeeze) | int & >=1
	}
	layers: [
		{name: "squeeze", op: "conv", filters: #with.squeeze, kernel: 1},
		{name: "squeeze_activation", op: "relu"},
		{name: "expand1x1", op: "conv", filters: #with.expand, kernel: 1},
		{name: "expand1x1_activation", op: "relu"},
		{name: "expand3x3", op: "conv", from: "squeeze_activation", filters: #with.expand, kernel: 3, pad: 1},
		{name: "expand3x3_activation", op: "relu"},
		{op: "concat", from: ["expand1x1_activation", "expand3x3_activation"], axis: 1},
	]
	...
}

// #InvertedResidual is MobileNetV2's block: it widens, filters each channel, and narrows.
#InvertedResidual: {
	#with: {
		// Input channels.
		channels: int & >=1
		// Output channels.
		filters: int & >=1
		stride:  *1 | int & >=1
		// How many times wider the inside is than the input.
		expansion: *6 | int & >=1
	}
	let p = #with
	let wide = p.channels * p.expansion
	let first = [if p.expansion > 1 {1}, 0][0]
	layers: [
		{name: "conv", layers: [
			if p.expansion > 1 {#ConvNorm & {name: "0", #with: {filters: wide, activation: "relu6"}}},
			#ConvNorm & {name: "\(first)", #with: {filters: wide, kernel: 3, stride: p.stride, groups: wide, activation: "relu6"}},
			{name: "\(first+1)", op: "conv", filters: p.filters, kernel: 1},
			{name: "\(first+2)", op: "batchnorm"},
		]},
		if p.stride == 1 && p.channels == p.filters {{op: "add", from: ["conv", "in"]}},
	]
	...
}

// #DenseBlock is a run of DenseNet's layers, each of which appends channels to its input.
#DenseBlock: {
	#with: {
		// The number of layers.
		depth: int & >=1
		// The channels that each appends.
		growth: *32 | int & >=1
		// Names layers "norm.1" for "norm1", as the files that torchvision downloads do.
		dottedNames: *false | bool
	}
	let dot = [if #with.dottedNames {"."}, ""][0]
	layers: [for i in list.Range(1, #with.depth+1, 1) {
		name: "denselayer\(i)"
		layers: [
			{name: "norm\(dot)1", op: "batchnorm"},
			{op: "relu"},
			{name: "conv\(dot)1", op: "conv", filters: 4 * #with.growth, kernel: 1},
			{name: "norm\(dot)2", op: "batchnorm"},
			{op: "relu"},
			{name: "conv\(dot)2", op: "conv", filters: #with.growth, kernel: 3, pad: 1},
			{op: "concat", from: ["in", "conv\(dot)2"], axis: 1},
		]
	}]
	...
}
