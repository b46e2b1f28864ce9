package zoo

import "github.com/kiln-engine/kiln/cue/blocks"

// #MobileNetV2 is torchvision's mobilenet_v2.
#MobileNetV2: {
	_#ImageNet
	#with: _#Classifier
	_with: #with
	let widths = [32, 16, 24, 24, 32, 32, 32, 64, 64, 64, 64, 96, 96, 96, 160, 160, 160, 320]
	let strides = [1, 2, 1, 2, 1, 1, 2, 1, 1, 1, 1, 1, 1, 2, 1, 1, 1]
	layers: [
		{name: "features", layers: [
			blocks.#ConvNorm & {name: "0", #with: {filters: widths[0], kernel: 3, stride: 2, activation: "relu6"}},
			for i, s in strides {
				blocks.#InvertedResidual & {
					name: "\(i+1)"
					#with: {channels: widths[i], filters: widths[i+1], stride: s, expansion: [if i == 0 {1}, 6][0]}
				}
			},
			blocks.#ConvNorm & {name: "18", #with: {filters: 1280, activation: "relu6"}},
		]},
		{name: "avgpool", op: "globalavgpool"},
		{op: "flatten"},
		{name: "classifier.1", op: "dense", units: #with.classes},
		_named,
	]
	...
}
