package zoo

import "github.com/kiln-engine/kiln/cue/blocks"

// #ResNet is torchvision's resnet18, resnet34, resnet50, resnet101 or resnet152.
#ResNet: {
	_#ImageNet
	#with: {
		_#Classifier
		depth: 18 | 34 | 50 | 101 | 152
	}
	_with: #with
	let stages = {"18": [2, 2, 2, 2], "34": [3, 4, 6, 3], "50": [3, 4, 6, 3], "101": [3, 4, 23, 3], "152": [3, 8, 36, 3]}
	layers: [
		blocks.#ResNetStem,
		for i, n in stages["\(#with.depth)"] {
			blocks.#ResNetStage & {
				name: "layer\(i+1)"
				#with: {depth: n, width: [64, 128, 256, 512][i], stride: [1, 2, 2, 2][i], bottleneck: _with.depth >= 50}
			}
		},
		{name: "avgpool", op: "globalavgpool"},
		{op: "flatten"},
		{name: "fc", op: "dense", units: #with.classes},
		_named,
	]
	...
}
