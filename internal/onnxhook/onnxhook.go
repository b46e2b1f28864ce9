// Package onnxhook lets package weights open ONNX files without importing their reader, which imports it.
package onnxhook

import "io"

// OpenWeights returns an ONNX file's tensors, as a weights.Source. It is nil unless the program imports
// engines/weights/onnx.
var OpenWeights func(path string) (io.Closer, error)
