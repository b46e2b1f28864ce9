package fashion

// With this file, the folder declares four engines. fashion.cue alone declares the one in f32.
models: fashion: precisions: {
	f32: {}
	bf16: {}
	// The samples are training images. f16 is checked for overflow on them, and int8 takes its ranges from them.
	f16: calibration: inputs: image:  "calibration.npz"
	int8: calibration: inputs: image: "calibration.npz"
}
