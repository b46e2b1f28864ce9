package zoo

import (
	"list"

	"github.com/kiln-engine/kiln/cue/blocks"
)

// #ViT is Hugging Face's ViTForImageClassification, named as its checkpoints are. The defaults are ViT-B/16.
#ViT: {
	_#Vision
	#with: {
		_#Picture
		classes:  *1000 | _#Count
		channels: *3 | _#Count
		// The weights hold a position for each patch, so they fit one size.
		size: *224 | _#Count | [_#Count, _#Count]
		// The side of a patch.
		patch: *16 | _#Count
		// Features of a token.
		width: *768 | _#Count
		// The number of transformer layers.
		depth: *12 | _#Count
		heads: *12 | _#Count
		// Features inside each MLP.
		hidden: *(4 * width) | _#Count
		// LayerNorm's.
		epsilon: *1e-12 | number & >=0
	}
	_with:  #with
	_shape: _
	if #with.preprocess {inputs: image: image: {mean: *0.5 | _, std: *0.5 | _, ...}}
	let p = #with

	let eps = p.epsilon + 0 // The sum is a plain number; a default would clash with the block's own.
	layers: [
		{name: "vit.embeddings", layers: [
			{name: "patch_embeddings.projection", op: "conv", filters: p.width, kernel: p.patch, stride: p.patch},
			{op: "flatten", start: 2},
			{name: "patches", op: "transpose", perm: [0, 2, 1]},
			{name: "cls_token", op: "parameter", shape: [1, 1, p.width]},
			{name: "cls_tokens", op: "expand", shape: [_shape[0], 1, p.width]},
			{name: "tokens", op: "concat", from: ["cls_tokens", "patches"], axis: 1},
			{name: "position_embeddings", op: "parameter", shape: [1, 1 + div(_shape[2], p.patch)*div(_shape[3], p.patch), p.width]},
			{op: "add", from: ["tokens", "position_embeddings"]},
		]},
		{name: "vit.encoder", layers: [for i in list.Range(0, p.depth, 1) {
			blocks.#TransformerLayer & {
				name: "layer.\(i)"
				#with: {
					width: p.width, heads: p.heads, hidden: p.hidden, epsilon: eps, normFirst: true
					names: {
						query: "attention.attention.query", key: "attention.attention.key", value: "attention.attention.value"
						out:   "attention.output.dense", fc1:    "intermediate.dense", fc2:        "output.dense"
						norm1: "layernorm_before", norm2:        "layernorm_after"
					}
				}
			}
		}]},
		{name: "class_token", op: "gather", axis: 1, index: 0},
		blocks.#NormLinear & {#with: {units: p.classes, epsilon: eps, names: {norm: "vit.layernorm", linear: "classifier"}}},
		_named,
	]
	outputs: _logits
	...
}
