// Package onnx lets [weights.Open] read the tensors of an ONNX model. Import it for that effect alone, as the Go
// that is generated from an ONNX model does.
package onnx

import (
	"errors"
	"io"

	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/onnx"
	"github.com/kiln-engine/kiln/internal/onnxhook"
)

type file struct {
	weights.Source
	io.Closer
}

func init() {
	onnxhook.OpenWeights = func(path string) (io.Closer, error) {
		f, err := onnx.Open(path)
		if cause := errors.Unwrap(err); cause != nil {
			return nil, cause // The caller names the file.
		} else if err != nil {
			return nil, err
		}
		return file{f.Weights(), f}, nil
	}
}
