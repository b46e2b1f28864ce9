package fashion

// A small CNN for Fashion-MNIST. Layer names are the module paths of train.py.
models: fashion: {
	weights: "fashion.wts"
	dims: batch: {min: 1, opt: 1, max: 32}
	inputs: image: {
		shape: ["batch", 1, 28, 28]
		image: {color: "gray", mean: [0.286], std: [0.353]}
	}
	layers: [
		{name: "conv1", op: "conv", filters: 16, kernel: 3, pad: 1},
		{name: "bn1", op: "batchnorm"},
		{op: "relu"},
		{op: "maxpool", kernel: 2},
		{name: "conv2", op: "conv", filters: 32, kernel: 3, pad: 1},
		{name: "bn2", op: "batchnorm"},
		{op: "relu"},
		{op: "maxpool", kernel: 2},
		{name: "block", layers: [
			{name: "conv1", op: "conv", filters: 32, kernel: 3, pad: 1},
			{name: "bn1", op: "batchnorm"},
			{op: "relu"},
			{name: "conv2", op: "conv", filters: 32, kernel: 3, pad: 1},
			{name: "bn2", op: "batchnorm"},
			{op: "add", from: ["bn2", "in"]},
			{op: "relu"},
		]},
		{op: "flatten"},
		{name: "fc", op: "dense", units: 10},
	]
	outputs: logits: {from: "fc", labels: "classes.txt"}

	// The references are PyTorch's outputs.
	accuracy: samples: {
		inputs: image:   "samples.npy"
		outputs: logits: "samples_logits.npy"
	}
	for picture in ["ankle-boot", "bag", "sneaker", "trouser"] {
		accuracy: (picture): {
			inputs: image:   "pictures/\(picture).png"
			outputs: logits: "pictures/\(picture).txt"
		}
	}
}
