package zoo

import "github.com/kiln-engine/kiln/cue/blocks"

// #UNet is U-Net with padded convolutions and BatchNorm, named as in milesial/Pytorch-UNet.
// Its logits are batch x classes x height x width.
#UNet: {
	_#Vision
	#with: {
		_#Picture
		classes:  *2 | _#Count
		channels: *3 | _#Count
		// A number may be any from 16. A named size must be a multiple of 16.
		size: *256 | _#Sides
		// Channels at full resolution.
		width: *64 | _#Count
		// Enlarges by interpolation, not by transposed convolution.
		bilinear: *false | bool
	}
	_with:  #with
	_shape: _
	_side: {min: 16, opt: 256, max: 1024, multipleOf: 16}
	if #with.preprocess {inputs: image: image: {...}}

	let factors = [1, 2, 4, 8, 16]
	let widths = [for f in factors {f * #with.width}]
	let share = [if #with.bilinear {2}, 1][0]
	layers: [
		blocks.#DoubleConv & {name: "inc.double_conv", #with: filters: widths[0]},
		for i in [1, 2, 3, 4] {name: "down\(i)", layers: [
			{op: "maxpool", kernel: 2},
			blocks.#DoubleConv & {name: "maxpool_conv.1.double_conv", #with: filters: div(widths[i], [if i == 4 {share}, 1][0])},
		]},
		for i, skip in ["down3", "down2", "down1", "inc.double_conv"] {
			let level = 3 - i

			// Pooling drops the last row or column of an odd size.
			let lost = [for side in [_shape[2], _shape[3]] {[if (side + 0) != _|_ {mod(div(side, factors[level]), 2)}, 0][0]}]
			name: "up\(i+1)"
			layers: [
				if #with.bilinear {{name: "up", op: "resize", scale: 2, mode: "linear", coordinates: "alignCorners"}},
				if !#with.bilinear {{name: "up", op: "convtranspose", filters: widths[level], kernel: 2, stride: 2}},
				if lost[0]+lost[1] > 0 {{op: "pad", axes: [2, 3], pads: [0, 0, lost[0], lost[1]]}},
				{name: "enlarged", layers: []},
				{op: "concat", from: [skip, "enlarged"], axis: 1},
				blocks.#DoubleConv & {name: "conv.double_conv", #with: {middle: widths[level], filters: div(widths[level], [if level > 0 {share}, 1][0])}},
			]
		},
		{name: "outc.conv", op: "conv", filters: #with.classes, kernel: 1},
		_named,
	]
	outputs: _logits
	...
}
