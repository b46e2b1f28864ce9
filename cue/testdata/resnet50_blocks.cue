package resnet50

import "github.com/kiln-engine/kiln/cue/blocks"

models: resnet50: {
	inputs: image: shape: [1, 3, 224, 224]
	layers: [
		blocks.#ResNetStem,
		for s, count in [3, 4, 6, 3] {
			blocks.#ResNetStage & {
				name: "layer\(s+1)"
				#with: {depth: count, width: [64, 128, 256, 512][s], stride: [1, 2, 2, 2][s], bottleneck: true}
			}
		},
		{op: "globalavgpool"},
		{op: "flatten"},
		{name: "fc", op: "dense", units: 1000},
		{name: "fc_relu", op: "relu"},
	]
	outputs: ["fc", "fc_relu"]
}
