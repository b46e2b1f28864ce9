package gate

// The one layer is defined in swish/swish.go.
models: gate: {
	inputs: x: shape: [1, 4]
	layers: [{name: "y", op: "example.swish", beta: 2}]
	outputs: ["y"]
	accuracy: ramp: {inputs: x: "x.txt", outputs: y: "y.txt"}
}
