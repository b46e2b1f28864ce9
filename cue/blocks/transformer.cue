package blocks

// #NormLinear is a LayerNorm, then a fully connected layer.
#NormLinear: {
	#with: {
		// The size of the output's last axis.
		units: int & >=1
		// LayerNorm's.
		epsilon: *1e-5 | number & >=0
		names: {norm: *"norm" | string, linear: *"linear" | string}
	}
	layers: [
		{name: #with.names.norm, op: "layernorm", epsilon: #with.epsilon},
		{name: #with.names.linear, op: "dense", units: #with.units},
	]
	...
}

// #MLP is two fully connected layers with an activation between them.
#MLP: {
	#with: {
		// The size of the output's last axis.
		width: int & >=1
		// The size between the two.
		hidden: *(4 * width) | int & >=1
		// An operator.
		activation: *"gelu" | string
		names: {fc1: *"fc1" | string, fc2: *"fc2" | string}
	}
	layers: [
		{name: #with.names.fc1, op: "dense", units: #with.hidden},
		{op: #with.activation},
		{name: #with.names.fc2, op: "dense", units: #with.width},
	]
	...
}

// #NormMLP is a LayerNorm, then an #MLP.
#NormMLP: {
	#with: {
		// As for #MLP.
		width:      int & >=1
		hidden:     *(4 * width) | int & >=1
		activation: *"gelu" | string
		// LayerNorm's.
		epsilon: *1e-5 | number & >=0
		names: {norm: *"norm" | string, fc1: *"fc1" | string, fc2: *"fc2" | string}
	}
	let p = #with
	layers: [
		{name: p.names.norm, op: "layernorm", epsilon: p.epsilon},
		#MLP & {#with: {width: p.width, hidden: p.hidden, activation: p.activation, names: {fc1: p.names.fc1, fc2: p.names.fc2}}},
	]
	...
}

// #SelfAttention is multi-head attention with its four projections, on batch x tokens x width.
#SelfAttention: {
	#with: {
		width: int & >=1
		heads: int & >=1
		// The name of the tensor that masks the keys, as for the attention operator, or "" for none.
		mask: *"" | string
		// Keeps each token from those after it.
		causal: *false | bool
		names: {query: *"query" | string, key: *"key" | string, value: *"value" | string, out: *"out" | string}
	}
	let qkv = [#with.names.query, #with.names.key, #with.names.value]
	layers: [
		for n in qkv {name: n, op: "dense", from: "in", units: #with.width},
		{op: "attention", from: [for n in qkv {n}, if #with.mask != "" {#with.mask}], heads: #with.heads, causal: #with.causal},
		{name: #with.names.out, op: "dense", units: #with.width},
	]
	...
}

// #TransformerLayer is #SelfAttention and then an #MLP, each with a LayerNorm and a residual connection.
#TransformerLayer: {
	#with: {
		// As for #SelfAttention and #MLP.
		width:      int & >=1
		heads:      int & >=1
		mask:       *"" | string
		causal:     *false | bool
		hidden:     *(4 * width) | int & >=1
		activation: *"gelu" | string
		// Normalises each half's input, as ViT and GPT-2 do, and not its sum, as BERT does.
		normFirst: *false | bool
		// LayerNorm's.
		epsilon: *1e-5 | number & >=0
		names: {
			query: *"query" | string
			key:   *"key" | string
			value: *"value" | string
			out:   *"out" | string
			norm1: *"norm1" | string
			fc1:   *"fc1" | string
			fc2:   *"fc2" | string
			norm2: *"norm2" | string
		}
	}
	let p = #with
	let n = p.names
	let halves = [
		{norm: n.norm1, last: n.out, body: #SelfAttention & {#with: {
			width: p.width, heads: p.heads, mask: p.mask, causal: p.causal
			names: {query: n.query, key: n.key, value: n.value, out: n.out}
		}}},
		{norm: n.norm2, last: n.fc2, body: #MLP & {#with: {
			width: p.width, hidden: p.hidden, activation: p.activation
			names: {fc1: n.fc1, fc2: n.fc2}
		}}},
	]
	layers: [for half in halves {
		let norm = {name: half.norm, op: "layernorm", epsilon: p.epsilon}
		layers: [
			if p.normFirst {norm},
			half.body,
			{op: "add", from: [half.last, "in"]},
			if !p.normFirst {norm},
		]
	}]
	...
}
