package stripes

// Tells horizontal stripes from vertical ones. The weights are set by hand: edges finds
// rises and falls along each axis, blur smooths them, and fc adds them up.
models: stripes: {
	weights: "stripes.wts"
	inputs: image: shape: [1, 1, 8, 8]
	layers: [
		{name: "edges", op: "conv", filters: 4, kernel: 3},
		{op: "relu"},
		{name: "blur", op: "conv", filters: 4, kernel: 3, pad: 1},
		{op: "relu"},
		{op: "globalavgpool"},
		{op: "flatten"},
		{name: "fc", op: "dense", units: 2},
	]
	outputs: scores: {from: "fc", labels: "classes.txt"}

	precisions: {
		f32: {}
		int8: calibration: inputs: image: "samples/*.txt"
	}

	// The references are PyTorch's outputs.
	for case in ["horizontal", "vertical"] {
		accuracy: (case): {
			inputs: image:   "testdata/\(case).txt"
			outputs: scores: "testdata/\(case)_scores.txt"
		}
	}
}
