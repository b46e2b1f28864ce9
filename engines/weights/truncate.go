package weights

import (
	"errors"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/f64"
)

// TruncateF64 returns a view of s that rounds a file's f64 tensors to f32, where s refuses them.
// The view of nil is nil.
func TruncateF64(s Source) Source {
	if s == nil {
		return nil
	}
	return truncating{s}
}

type truncating struct{ Source }

func (s truncating) Read(i int) (*tensor.Tensor, error) {
	t, err := s.Source.Read(i)
	if refusal, ok := errors.AsType[*f64.Refusal](err); ok {
		return refusal.Truncated, nil
	}
	return t, err
}
