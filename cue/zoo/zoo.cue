// Package zoo holds well-known models, whose layers are named so that their usual checkpoints load unchanged.
//
//	models: pets: zoo.#ResNet & {#with: {depth: 18, classes: 37}, weights: "pets.safetensors"}
//
// A model's shapes, dims, pre-processing and outputs are defaults.
package zoo

_#Count: int & >=1

// _#Size is a number, or the name of a dimension. Arithmetic tells them apart, as in (size + "") != _|_,
// because unifying with a type would also try the alternatives to a default.
_#Size: int & >=1 | string

// _#Sides is one size for a square, or [height, width].
_#Sides: int & >=1 | string | [_#Size, _#Size]

// _#Vision is what the models of pictures share. Each sets _with to its #with.
_#Vision: {
	_with: _
	// The sides' default range, when they are named.
	_side: {min: int, opt: int, max: int, multipleOf: int}
	_sides: [if "\(_with.size)" != _|_ {[_with.size, _with.size]}, _with.size][0]

	// The shape in force, which a user may have replaced.
	_shape: inputs.image.shape
	_varying: [for axis, size in _shape if axis > 1 if (size + "") != _|_ {size}]
	inputs: image: {
		shape: *[_with.batch, _with.channels, _sides[0], _sides[1]] | [...]
		...
	}
	dims: {
		for axis, size in _shape if (size + "") != _|_ {
			if axis == 0 {(size): {max: *8 | int, ...}}
			if axis > 1 {(size): _#Range & {_default: _side}}
		}
		...
	}
	...
}

// _#Range is a dimension whose bounds can be replaced one by one: the others give way.
_#Range: {
	_default: {min: int, opt: int, max: int, multipleOf: int}
	max: *_default.max | int
	min: *[if max < _default.min {max}, _default.min][0] | int
	opt: *[if max < _default.opt {max}, if min > _default.opt {min}, _default.opt][0] | int
	multipleOf: *_default.multipleOf | int
	...
}

// _#ImageNet is a classifier whose pictures are prepared as torchvision prepares ImageNet's.
_#ImageNet: {
	_#Vision
	_with:    _
	_shape:   _
	_varying: _
	_side: {min: 64, opt: 224, max: 512, multipleOf: 1}
	if _with.preprocess {
		inputs: image: image: {
			if len(_varying) == 0 {
				resize: *div([if _shape[2] > _shape[3] {_shape[2]}, _shape[3]][0]*256, 224) | _
				crop: *[_shape[2], _shape[3]] | _
			}
			for axis, size in _shape if axis == 1 if size == 3 {
				mean: *[0.485, 0.456, 0.406] | _
				std: *[0.229, 0.224, 0.225] | _
			}
			...
		}
	}
	outputs: _logits
	...
}

// _#Picture is the parameters that the models of pictures share, but for size.
_#Picture: {
	// A number, or a name for a dimension, which runs from 1 to 8 unless dims says otherwise.
	batch: *1 | _#Size
	// Whether the input declares how a picture becomes a tensor.
	preprocess: *true | bool
}

// _#Classifier is the parameters that ImageNet's classifiers share.
_#Classifier: {
	_#Picture
	classes:  *1000 | _#Count
	channels: *3 | _#Count
	size:     *224 | _#Sides
}

// An empty group passes its input on. This one gives every classifier's result the same name.
_named: {name: "logits", layers: []}

_logits: *close({logits: {...}}) | [...] | {...}
