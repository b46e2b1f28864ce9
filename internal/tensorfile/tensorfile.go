// Package tensorfile reads tensors and labels from the files that people keep them in.
package tensorfile

import (
	"errors"

	"github.com/kiln-engine/kiln/engines/preprocess"
	"github.com/kiln-engine/kiln/engines/tensor"
)

// Want describes the tensor that a file should hold. A zero Type or nil Dims accepts what the file says.
type Want struct {
	Name  string // Picks the member of an .npz, or the column of a table.
	Type  tensor.DType
	Dims  tensor.Dims
	Image *preprocess.Image // How to read a picture. Without it, a picture is an error.
}

// Read returns the tensor in the file at path. Its errors begin with the path.
func Read(path string, want Want) (*tensor.Tensor, error) { return nil, errors.ErrUnsupported }

// WriteNPY writes t to path as .npy, atomically.
func WriteNPY(path string, t *tensor.Tensor) error { return errors.ErrUnsupported }

// ReadLabels returns the class names in the file at path.
func ReadLabels(path string) ([]string, error) { return nil, errors.ErrUnsupported }

// SplitMember splits "FILE.npz:member". Any other path comes back whole, with no member.
func SplitMember(path string) (file, member string) { return path, "" }
