package zoo

import (
	"list"

	"github.com/kiln-engine/kiln/cue/blocks"
)

// #DistilBERT is Hugging Face's DistilBertForSequenceClassification. Its inputs are input_ids and
// attention_mask, as the tokeniser gives them. The layer hidden holds the features of each token.
#DistilBERT: {
	#with: {
		// 0 leaves the classifier out, and makes hidden the output.
		classes: *2 | int & >=0
		// A number, or a name for a dimension, which runs from 1 to 8 unless dims says otherwise.
		batch: *"batch" | _#Size
		// The same, from 1 to positions.
		tokens:     *"tokens" | _#Size
		vocabulary: *30522 | _#Count
		// The most tokens that the weights have positions for.
		positions: *512 | _#Count
		// Features of a token.
		width: *768 | _#Count
		// The number of transformer layers.
		depth: *6 | _#Count
		heads: *12 | _#Count
		// Features inside each MLP.
		hidden: *(4 * width) | _#Count
	}
	let p = #with
	let sizes = inputs.input_ids.shape
	inputs: {
		input_ids: {shape: *[p.batch, p.tokens] | [...], type: *"i64" | string, ...}
		attention_mask: {shape: *sizes | [...], type: *"i64" | string, ...}
		...
	}
	dims: {
		for axis, size in sizes if (size + "") != _|_ {
			if axis == 0 {(size): {max: *8 | int, ...}}
			if axis == 1 {(size): _#Range & {_default: {min: 1, opt: 128, max: p.positions, multipleOf: 1}}}
		}
		...
	}
	layers: [
		{name: "distilbert.embeddings", layers: [
			{name: "word_embeddings", op: "embedding", from: "input_ids", count: p.vocabulary, size: p.width},
			{op: "range", end: sizes[1]},
			{name: "position_embeddings", op: "embedding", count: p.positions, size: p.width},
			{op: "add", from: ["word_embeddings", "position_embeddings"]},
			{name: "LayerNorm", op: "layernorm", epsilon: 1e-12},
		]},
		{name: "distilbert.transformer", layers: [for i in list.Range(0, p.depth, 1) {
			blocks.#TransformerLayer & {
				name: "layer.\(i)"
				#with: {
					width: p.width, heads: p.heads, hidden: p.hidden, epsilon: 1e-12, mask: "attention_mask"
					names: {
						query: "attention.q_lin", key: "attention.k_lin", value: "attention.v_lin", out: "attention.out_lin"
						fc1:   "ffn.lin1", fc2:        "ffn.lin2"
						norm1: "sa_layer_norm", norm2: "output_layer_norm"
					}
				}
			}
		}]},
		{name: "hidden", layers: []},
		if p.classes > 0 {{layers: [
			{name: "class_token", op: "gather", axis: 1, index: 0},
			{name: "pre_classifier", op: "dense", units: p.width},
			{op: "relu"},
			{name: "classifier", op: "dense", units: p.classes},
			_named,
		]}},
	]

	// The head that a pre-trained checkpoint was trained with, and a buffer that some hold.
	ignoreWeights: *["vocab_*", "*.position_ids"] | [...]
	if p.classes > 0 {outputs: _logits}
	if p.classes == 0 {outputs: *["hidden"] | [...] | {...}}
	...
}
