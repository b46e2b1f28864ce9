package blocks

import "list"

// #YOLOConv is #ConvNorm with YOLOv5's names and activation.
#YOLOConv: {
	#with: {
		// Output channels.
		filters: int & >=1
		kernel:  *1 | int & >=1
		stride:  *1 | int & >=1
		// BatchNorm's.
		epsilon: *1e-3 | number & >=0
	}
	layers: [
		{name: "conv", op: "conv", filters: #with.filters, kernel: #with.kernel, stride: #with.stride, pad: div(#with.kernel-1, 2)},
		{name: "bn", op: "batchnorm", epsilon: #with.epsilon},
		{op: "silu"},
	]
	...
}

// #C3 sends half of its channels through a run of bottlenecks, and joins the other half after them.
#C3: {
	#with: {
		// Output channels.
		filters: int & >=2
		// The number of bottlenecks.
		depth: *1 | int & >=1
		// Whether each bottleneck adds its input.
		shortcut: *true | bool
		// BatchNorm's.
		epsilon: *1e-3 | number & >=0
	}
	let p = #with
	let half = div(p.filters, 2)
	layers: [
		#YOLOConv & {name: "cv1", #with: {filters: half, epsilon: p.epsilon}},
		{name: "m", layers: [for i in list.Range(0, p.depth, 1) {
			name: "\(i)"
			layers: [
				#YOLOConv & {name: "cv1", #with: {filters: half, epsilon: p.epsilon}},
				#YOLOConv & {name: "cv2", #with: {filters: half, kernel: 3, epsilon: p.epsilon}},
				if p.shortcut {{op: "add", from: ["cv2", "in"]}},
			]
		}]},
		#YOLOConv & {name: "cv2", from: "in", #with: {filters: half, epsilon: p.epsilon}},
		{op: "concat", from: ["m", "cv2"], axis: 1},
		#YOLOConv & {name: "cv3", #with: {filters: p.filters, epsilon: p.epsilon}},
	]
	...
}

// #SPPF pools three times over, and joins the results.
#SPPF: {
	#with: {
		// Channels of the input and of the output.
		filters: int & >=2
		// BatchNorm's.
		epsilon: *1e-3 | number & >=0
	}
	let p = #with
	layers: [
		#YOLOConv & {name: "cv1", #with: {filters: div(p.filters, 2), epsilon: p.epsilon}},
		for i in [1, 2, 3] {name: "pool\(i)", op: "maxpool", kernel: 5, stride: 1, pad: 2},
		{op: "concat", from: ["cv1", "pool1", "pool2", "pool3"], axis: 1},
		#YOLOConv & {name: "cv2", #with: {filters: p.filters, epsilon: p.epsilon}},
	]
	...
}

// #YOLODecode turns one level of YOLOv5's predictions into candidates. Its inputs are x, the head's
// convolution, and anchors (anchors x 2, in cells). It has two results, the layers boxes
// (batch x candidates x 4: centre and size, in pixels) and scores (batch x candidates x classes).
#YOLODecode: {
	#with: {
		classes: int & >=1
		// Pixels from one cell to the next.
		stride: int & >=1
		// The picture's size: numbers, or names of dimensions.
		height: int & >=1 | string
		width:  int & >=1 | string
	}
	layers: [
		// Each cell's corner, less half a cell, as height x width x 2.
		{op: "range", end: #with.width, step: #with.stride, type: "f32"},
		{name: "columns", op: "reshape", shape: [-1, 1]},
		{op: "range", end: #with.height, step: #with.stride, type: "f32"},
		{name: "rows", op: "reshape", shape: [-1, 1, 1]},
		{name: "across", op: "pad", from: "columns", axes: [1], pads: [0, 1]},
		{name: "down", op: "pad", from: "rows", axes: [2], pads: [1, 0]},
		{op: "add", from: ["across", "down"]},
		{name: "grid", op: "affine", shift: -#with.stride / 2},

		{op: "affine", from: "anchors", scale: 4 * #with.stride},
		{name: "largest", op: "reshape", shape: [-1, 1, 1, 2]},

		// Batch x anchors x height x width x (box, object, classes).
		{op: "sigmoid", from: "x"},
		{op: "transpose", perm: [0, 2, 3, 1]},
		{op: "reshape", shape: [0, 0, 0, -1, 5 + #with.classes], copyZeros: true},
		{op: "transpose", perm: [0, 3, 1, 2, 4]},
		{name: "parts", op: "split", axis: 4, sizes: [2, 2, 1, #with.classes]},

		{name: "offset", op: "affine", from: "parts:0", scale: 2 * #with.stride},
		{name: "centre", op: "add", from: ["offset", "grid"]},
		{name: "share", op: "mul", from: ["parts:1", "parts:1"]},
		{name: "size", op: "mul", from: ["share", "largest"]},
		{op: "concat", from: ["centre", "size"], axis: 4},
		{name: "boxes", op: "flatten", end: 3},
		{op: "mul", from: ["parts:3", "parts:2"]},
		{name: "scores", op: "flatten", end: 3},
	]
	...
}
