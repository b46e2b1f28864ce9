package zoo

// #AlexNet is torchvision's alexnet.
#AlexNet: {
	_#ImageNet
	#with: _#Classifier
	_with: #with
	layers: [
		{name: "features", layers: [
			{name: "0", op: "conv", filters: 64, kernel: 11, stride: 4, pad: 2},
			{op: "relu"},
			{op: "maxpool", kernel: 3, stride: 2},
			{name: "3", op: "conv", filters: 192, kernel: 5, pad: 2},
			{op: "relu"},
			{op: "maxpool", kernel: 3, stride: 2},
			{name: "6", op: "conv", filters: 384, kernel: 3, pad: 1},
			{op: "relu"},
			{name: "8", op: "conv", filters: 256, kernel: 3, pad: 1},
			{op: "relu"},
			{name: "10", op: "conv", filters: 256, kernel: 3, pad: 1},
			{op: "relu"},
			{op: "maxpool", kernel: 3, stride: 2},
		]},
		{name: "avgpool", op: "adaptiveavgpool", size: 6},
		{op: "flatten"},
		{name: "classifier", layers: [
			{name: "1", op: "dense", units: 4096},
			{op: "relu"},
			{name: "4", op: "dense", units: 4096},
			{op: "relu"},
			{name: "6", op: "dense", units: #with.classes},
		]},
		_named,
	]
	...
}
