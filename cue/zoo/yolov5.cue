package zoo

import (
	"math"

	"github.com/kiln-engine/kiln/cue/blocks"
)

// #YOLOv5 is a detector with the module paths of YOLOv5 6.0 and later, decoding and suppression.
// The defaults are YOLOv5s. Its anchors come from the weights.
//
// Its outputs are those of the nms operator, in the input's pixels. Before suppression, the layers all_boxes
// (centre and size) and all_scores hold every candidate.
#YOLOv5: {
	_#Vision
	#with: {
		_#Picture
		classes:  *80 | _#Count
		channels: *3 | _#Count
		// Multiples of 32.
		size: *640 | _#Sides
		// Multiplies the channels: 0.25, 0.5, 0.75, 1 and 1.25 for n, s, m, l and x.
		width: *0.5 | number & >0
		// Multiplies the bottlenecks: 0.33, 0.33, 0.67, 1 and 1.33.
		depth: *0.33 | number & >0
		// BatchNorm's.
		epsilon: *1e-3 | number & >=0
		// As for the nms operator.
		max:   *300 | _#Count
		iou:   *0.45 | number & >=0 & <=1
		score: *0.25 | number
	}
	_with:    #with
	_shape:   _
	_varying: _
	_side: {min: 32, opt: 640, max: 1280, multipleOf: 32}
	if #with.preprocess {
		inputs: image: image: {
			letterbox: *true | bool
			library:   *"opencv" | string
			if len(_varying) > 0 {
				resize: *[for side in [_shape[2], _shape[3]] {[if (side + 0) != _|_ {side}, dims[side].opt][0]}] | _
			}
			...
		}
	}
	dims: {...}

	let c = [for n in [8, 16, 32, 64, 128] {8 * math.Ceil(n*#with.width)}]
	let d = [for n in [3, 6, 9] {[if n*#with.depth < 1 {1}, math.RoundToEven(n * #with.depth)][0]}]
	let conv = blocks.#YOLOConv & {#with: epsilon: _with.epsilon}
	let halve = conv & {#with: {kernel: 3, stride: 2}}
	let c3 = blocks.#C3 & {#with: epsilon: _with.epsilon}
	let neck = c3 & {#with: {depth: d[0], shortcut: false}}
	layers: [
		{name: "model", layers: [
			conv & {name: "0", #with: {filters: c[0], kernel: 6, stride: 2}},
			halve & {name: "1", #with: filters: c[1]},
			c3 & {name: "2", #with: {filters: c[1], depth: d[0]}},
			halve & {name: "3", #with: filters: c[2]},
			c3 & {name: "4", #with: {filters: c[2], depth: d[1]}},
			halve & {name: "5", #with: filters: c[3]},
			c3 & {name: "6", #with: {filters: c[3], depth: d[2]}},
			halve & {name: "7", #with: filters: c[4]},
			c3 & {name: "8", #with: {filters: c[4], depth: d[0]}},
			blocks.#SPPF & {name: "9", #with: {filters: c[4], epsilon: _with.epsilon}},

			conv & {name: "10", #with: filters: c[3]},
			{name: "11", op: "resize", scale: 2},
			{name: "12", op: "concat", from: ["11", "6"], axis: 1},
			neck & {name: "13", #with: filters: c[3]},
			conv & {name: "14", #with: filters: c[2]},
			{name: "15", op: "resize", scale: 2},
			{name: "16", op: "concat", from: ["15", "4"], axis: 1},
			neck & {name: "17", #with: filters: c[2]},
			halve & {name: "18", #with: filters: c[2]},
			{name: "19", op: "concat", from: ["18", "14"], axis: 1},
			neck & {name: "20", #with: filters: c[3]},
			halve & {name: "21", #with: filters: c[3]},
			{name: "22", op: "concat", from: ["21", "10"], axis: 1},
			neck & {name: "23", #with: filters: c[4]},

			for i, level in ["17", "20", "23"] {name: "24.m.\(i)", op: "conv", from: level, filters: 3 * (5 + #with.classes), kernel: 1},
			{name: "24.anchors", op: "parameter", shape: [3, 3, 2]},
		]},
		for i in [0, 1, 2] {name: "anchors\(i)", op: "gather", from: "model.24.anchors", index: i},
		for i, s in [8, 16, 32] {
			blocks.#YOLODecode & {
				name: "decode\(i)"
				from: {x: "model.24.m.\(i)", anchors: "anchors\(i)"}
				#with: {classes: _with.classes, stride: s, height: _shape[2], width: _shape[3]}
			}
		},
		for part in ["boxes", "scores"] {name: "all_\(part)", op: "concat", from: [for i in [0, 1, 2] {"decode\(i).\(part)"}], axis: 1},
		{name: "nms", op: "nms", from: ["all_boxes", "all_scores"], center: true, max: #with.max, iou: #with.iou, score: #with.score},
		for part in ["boxes", "scores", "classes", "count"] {name: part, from: "nms:\(part)", layers: []},
	]
	ignoreWeights: *["model.24.anchor_grid"] | [...]
	outputs: *["boxes", "scores", "classes", "count"] | [...] | {...}
	...
}
