package zoo

import "github.com/kiln-engine/kiln/cue/blocks"

// #DenseNet is torchvision's densenet121, densenet161, densenet169 or densenet201.
#DenseNet: {
	_#ImageNet
	#with: {
		_#Classifier
		depth: 121 | 161 | 169 | 201
		// For the files that torchvision downloads, which have "norm.1" where a state_dict has "norm1".
		dottedNames: *false | bool
	}
	_with: #with
	let plan = {
		"121": {growth: 32, blocks: [6, 12, 24, 16], transitions: [128, 256, 512]}
		"161": {growth: 48, blocks: [6, 12, 36, 24], transitions: [192, 384, 1056]}
		"169": {growth: 32, blocks: [6, 12, 32, 32], transitions: [128, 256, 640]}
		"201": {growth: 32, blocks: [6, 12, 48, 32], transitions: [128, 256, 896]}
	}["\(#with.depth)"]
	layers: [
		{name: "features", layers: [
			blocks.#ConvNorm & {#with: {filters: 2 * plan.growth, kernel: 7, stride: 2, names: {conv: "conv0", norm: "norm0"}}},
			{name: "pool0", op: "maxpool", kernel: 3, stride: 2, pad: 1},
			for i, n in plan.blocks {layers: [
				blocks.#DenseBlock & {name: "denseblock\(i+1)", #with: {depth: n, growth: plan.growth, dottedNames: _with.dottedNames}},
				if i < 3 {{name: "transition\(i+1)", layers: [
					{name: "norm", op: "batchnorm"},
					{op: "relu"},
					{name: "conv", op: "conv", filters: plan.transitions[i], kernel: 1},
					{name: "pool", op: "avgpool", kernel: 2},
				]}},
			]},
			{name: "norm5", op: "batchnorm"},
		]},
		{op: "relu"},
		{name: "avgpool", op: "globalavgpool"},
		{op: "flatten"},
		{name: "classifier", op: "dense", units: #with.classes},
		_named,
	]
	...
}
