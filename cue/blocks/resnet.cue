// Package blocks holds groups of layers that many networks share.
//
// A block takes its parameters in #with, and its name prefixes its weights:
//
//	blocks.#Bottleneck & {name: "layer1.0", #with: {width: 64, project: true}}
//
// Layers are named as in the usual checkpoints, or by the parameter names.
package blocks

import "list"

// #BasicBlock is the residual block of ResNet-18 and ResNet-34: two 3x3 convolutions.
#BasicBlock: {
	#with: {
		// Output channels.
		width: int & >=1
		// The stride of the first convolution, and of the shortcut.
		stride: *1 | int & >=1
		// Whether the shortcut is a 1x1 convolution, as it must be when the shape changes.
		project: *(stride != 1) | bool
	}
	layers: [
		{name: "conv1", op: "conv", filters: #with.width, kernel: 3, stride: #with.stride, pad: 1},
		{name: "bn1", op: "batchnorm"},
		{op: "relu"},
		{name: "conv2", op: "conv", filters: #with.width, kernel: 3, pad: 1},
		{name: "bn2", op: "batchnorm"},
		if #with.project {
			{name: "downsample", from: "in", layers: [
				{name: "0", op: "conv", filters: #with.width, kernel: 1, stride: #with.stride},
				{name: "1", op: "batchnorm"},
			]}
		},
		{op: "add", from: ["bn2", if #with.project {"downsample"}, if !#with.project {"in"}]},
		{op: "relu"},
	]
	...
}

// #Bottleneck is the residual block of ResNet-50, ResNet-101 and ResNet-152: 1x1, 3x3 and 1x1 convolutions.
#Bottleneck: {
	#with: {
		// Channels of the 3x3 convolution. The output has four times as many.
		width: int & >=1
		// The stride of the 3x3 convolution, and of the shortcut.
		stride: *1 | int & >=1
		// Whether the shortcut is a 1x1 convolution, as it must be when the shape changes.
		project: *(stride != 1) | bool
	}
	layers: [
		{name: "conv1", op: "conv", filters: #with.width, kernel: 1},
		{name: "bn1", op: "batchnorm"},
		{op: "relu"},
		{name: "conv2", op: "conv", filters: #with.width, kernel: 3, stride: #with.stride, pad: 1},
		{name: "bn2", op: "batchnorm"},
		{op: "relu"},
		{name: "conv3", op: "conv", filters: 4 * #with.width, kernel: 1},
		{name: "bn3", op: "batchnorm"},
		if #with.project {
			{name: "downsample", from: "in", layers: [
				{name: "0", op: "conv", filters: 4 * #with.width, kernel: 1, stride: #with.stride},
				{name: "1", op: "batchnorm"},
			]}
		},
		{op: "add", from: ["bn3", if #with.project {"downsample"}, if !#with.project {"in"}]},
		{op: "relu"},
	]
	...
}

// #ResNetStem is ResNet's opening, which quarters the height and width. Leave it unnamed for torchvision's keys.
#ResNetStem: {
	#with: {
		// Output channels.
		width: *64 | int & >=1
	}
	layers: [
		{name: "conv1", op: "conv", filters: #with.width, kernel: 7, stride: 2, pad: 3},
		{name: "bn1", op: "batchnorm"},
		{op: "relu"},
		{op: "maxpool", kernel: 3, stride: 2, pad: 1},
	]
	...
}

// #ResNetStage is a run of residual blocks, named "0", "1" and so on. Only the first changes the shape.
#ResNetStage: {
	#with: {
		// The number of blocks.
		depth: int & >=1
		// Each block's width.
		width: int & >=1
		// The first block's stride.
		stride: *1 | int & >=1
		// Whether the blocks are #Bottleneck, or else #BasicBlock.
		bottleneck: *false | bool
		// Whether the first block's shortcut is a 1x1 convolution.
		project: *(bottleneck || stride != 1) | bool
	}

	// Inside a block, #with is the block's own.
	let stage = #with
	layers: [for i in list.Range(0, stage.depth, 1) {
		[if stage.bottleneck {#Bottleneck}, #BasicBlock][0] & {
			name: "\(i)"
			#with: {
				width: stage.width
				stride: [if i == 0 {stage.stride}, 1][0]
				project: i == 0 && stage.project
			}
		}
	}]
	...
}
