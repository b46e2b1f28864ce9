package zoo

// #Recommender appends a top-k to an imported net that scores items, such as an MLP over the embeddings of
// users and films. Set onnx to its file. The outputs are the best scores, and their indices along the axis.
#Recommender: {
	#with: {
		// How many items to keep.
		k: *10 | _#Count
		// The axis that runs over the items.
		axis: *-1 | int
		// The net's tensor of scores. The default is its last.
		from?: string
	}
	append: [
		{name: "top", op: "topk", k: #with.k, axis: #with.axis, if #with.from != _|_ {from: #with.from}},
	]
	outputs: *close({scores: from: "top:values", indices: from: "top:indices"}) | [...] | {...}
	...
}
