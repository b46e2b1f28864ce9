package net // The network of make.py.
models: net: {
	weights: "net.wts"
	inputs: image: shape: [1, 1, 6, 6]
	layers: [
		{name: "stem", op: "conv", filters: 4, kernel: 3},
		{name: "block", layers: [
			{name: "conv1", op: "conv", filters: 4, kernel: 3, pad: 1},
			{name: "bn1", op: "batchnorm"},
			{op: "relu"},
			{name: "conv2", op: "conv", filters: 4, kernel: 3, pad: 1},
			{name: "bn2", op: "batchnorm"},
			{op: "add", from: ["bn2", "in"]},
			{op: "relu"},
		]},
		{op: "flatten"},
		{name: "fc", op: "dense", units: 3},
	]
	outputs: ["fc"]
	accuracy: torch: {
		inputs: image: "image.npy"
		outputs: fc:   "output.npy"
	}
}
