// Package preprocess turns pictures into input tensors.
package preprocess

// Image declares how a picture becomes an input tensor.
type Image struct{}
