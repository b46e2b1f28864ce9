package zoo

import "list"

// #VGG is torchvision's vgg11, vgg13, vgg16 or vgg19, or one of their _bn forms.
#VGG: {
	_#ImageNet
	#with: {
		_#Classifier
		depth:     11 | 13 | 16 | 19
		batchNorm: *false | bool
	}
	_with: #with
	let stages = {"11": [1, 1, 2, 2, 2], "13": [2, 2, 2, 2, 2], "16": [2, 2, 3, 3, 3], "19": [2, 2, 4, 4, 4]}["\(#with.depth)"]

	// Layers are named by their position in one list.
	let features = list.FlattenN([for i, n in stages {[
		list.Repeat([
			{op: "conv", filters: [64, 128, 256, 512, 512][i], kernel: 3, pad: 1},
			if #with.batchNorm {{op: "batchnorm"}},
			{op: "relu"},
		], n),
		{op: "maxpool", kernel: 2},
	]}], 2)
	layers: [
		{name: "features", layers: [for i, layer in features {name: "\(i)", layer}]},
		{name: "avgpool", op: "adaptiveavgpool", size: 7},
		{op: "flatten"},
		{name: "classifier", layers: [
			{name: "0", op: "dense", units: 4096},
			{op: "relu"},
			{name: "3", op: "dense", units: 4096},
			{op: "relu"},
			{name: "6", op: "dense", units: #with.classes},
		]},
		_named,
	]
	...
}
