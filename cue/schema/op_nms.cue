package schema

// Non-maximum suppression with outputs of a fixed size. It keeps, best first, each box that does not overlap
// a better one of its class. Equal scores go to the earlier box.
//
// Inputs: boxes (batch x boxes x 4) and scores (batch x boxes x classes).
// Outputs: boxes (batch x max x 4, as two corners, the lesser first), scores (batch x max), classes
// (batch x max, i32), count (batch, i32) and indices (batch x max, i32, among the input's boxes).
// Past the count, boxes and scores are 0, and classes and indices -1.
#Operators: nms: {
	// The most boxes kept for an image. The default is 300.
	max?: #Count
	// A box is dropped if its intersection with a better one, over their union, is above this. The default is 0.45.
	iou?: number & >=0 & <=1
	// Only scores above this count. The default is 0.25.
	score?: number
	// The input's boxes are a centre and a size (x, y, width, height), not two corners. The default is false.
	center?: bool
	// Boxes of different classes suppress each other too. The default is false.
	agnostic?: bool
	// A box competes in every class whose score counts, not only in its best. The default is false.
	multiLabel?: bool
}

// ONNX's form of non-maximum suppression, in which each class of each image is treated apart.
//
// Inputs: boxes (batch x boxes x 4), scores (batch x classes x boxes) and, for values computed at run time,
// an optional max, iou and score. The output has a row of image, class and box (i64) for each box kept,
// so its size is known only at run time.
#Operators: nmsindices: {
	// The most boxes kept for each class of an image. By default there is no limit.
	max?: int & >=0
	// As for nms. The default is 0.45.
	iou?: number & >=0 & <=1
	// Only scores above this count. By default all do.
	score?: number
	// As for nms. The default is false.
	center?: bool
}
