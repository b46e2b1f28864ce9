package zoo

// #LeNet is LeNet-5, with the names of PyTorch's tutorial.
#LeNet: {
	_#Vision
	#with: {
		_#Picture
		classes:  *10 | _#Count
		channels: *1 | _#Count
		size: *32 | _#Count | [_#Count, _#Count]
		pool: *"max" | "avg"
	}
	_with: #with
	if #with.preprocess {inputs: image: image: {...}}
	layers: [
		for i, n in [6, 16] {layers: [
			{name: "conv\(i+1)", op: "conv", filters: n, kernel: 5},
			{op: "relu"},
			{op: #with.pool + "pool", kernel: 2},
		]},
		{op: "flatten"},
		{name: "fc1", op: "dense", units: 120},
		{op: "relu"},
		{name: "fc2", op: "dense", units: 84},
		{op: "relu"},
		{name: "fc3", op: "dense", units: #with.classes},
		_named,
	]
	outputs: _logits
	...
}
