package zoo

import "github.com/kiln-engine/kiln/cue/blocks"

// #SqueezeNet is torchvision's squeezenet1_0 or squeezenet1_1.
#SqueezeNet: {
	_#ImageNet
	#with: {
		_#Classifier
		version: *"1.1" | "1.0"
	}
	_with: #with

	// After the first convolution: each #Fire's squeeze, or 0 for a pool.
	let plan = {
		"1.0": {filters: 96, kernel: 7, rest: [0, 16, 16, 32, 0, 32, 48, 48, 64, 0, 64]}
		"1.1": {filters: 64, kernel: 3, rest: [0, 16, 16, 0, 32, 32, 0, 48, 48, 64, 64]}
	}[#with.version]
	layers: [
		{name: "features", layers: [
			{name: "0", op: "conv", filters: plan.filters, kernel: plan.kernel, stride: 2},
			{op: "relu"},
			for i, n in plan.rest {
				name: "\(i+2)"
				if n == 0 {op: "maxpool", kernel: 3, stride: 2, ceil: true}
				if n > 0 {blocks.#Fire & {#with: squeeze: n}}
			},
		]},
		{name: "classifier", layers: [
			{name: "1", op: "conv", filters: #with.classes, kernel: 1},
			{op: "relu"},
			{op: "globalavgpool"},
		]},
		{op: "flatten"},
		_named,
	]
	...
}
