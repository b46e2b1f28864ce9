package op

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("split", Split{}) }

// mostParts bounds the outputs of a Split.
const mostParts = 1 << 16

// Split cuts a tensor along an axis, into one output for each part. An optional second input replaces Sizes.
type Split struct {
	Axis  int         `json:"axis,omitempty"`
	Sizes tensor.Dims `json:"sizes,omitempty"` // Of each part. One may be -1, for whatever is left.
	Parts int         `json:"parts,omitempty"` // In place of Sizes: so many equal parts, of which the last may be smaller.
}

// Infer implements [Operator].
func (s Split) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 2); err != nil {
		return nil, err
	}
	axis, err := axisOf("axis", s.Axis, len(in[0].Shape))
	if err != nil {
		return nil, err
	}
	sizes, err := s.sizes(in, in[0].Shape[axis])
	if err != nil {
		return nil, err
	}
	out := make([]Info, len(sizes))
	for i, size := range sizes {
		out[i] = Info{Type: in[0].Type, Shape: slices.Clone(in[0].Shape)}
		out[i].Shape[axis] = size
	}
	return out, nil
}

func (s Split) sizes(in []Info, total int) ([]int, error) {
	switch sized := len(s.Sizes) > 0 || given(in, 1); {
	case sized && s.Parts != 0:
		return nil, attrErrorf("parts", "is set together with sizes, want one of them")
	case !sized && s.Parts == 0:
		return nil, attrErrorf("sizes", "or parts is required")
	case s.Parts < 0 || s.Parts > mostParts:
		return nil, attrErrorf("parts", "is %d, want 1 to %d", s.Parts, mostParts)
	case !sized:
		sizes, each := make([]int, s.Parts), (total+s.Parts-1)/s.Parts
		for i := range sizes {
			sizes[i] = min(each, max(total-i*each, 0))
		}
		return sizes, nil
	}
	written, err := setting("sizes", boundSizes(s.Sizes), in, 1)
	if err != nil {
		return nil, err
	}
	sizes, left, free := slices.Clone(written), total, slices.Index(written, -1)
	for i, size := range sizes {
		if i != free && (size < 0 || size > left) {
			left = -1
			break
		} else if i != free {
			left -= size
		}
	}
	if free >= 0 && left >= 0 {
		sizes[free], left = left, 0
	}
	if left != 0 || len(sizes) == 0 {
		return nil, attrErrorf("sizes", "is %v, which does not add up to the axis's %d", written, total)
	}
	return sizes, nil
}

// Eval implements [Operator].
func (s Split) Eval(out, in []*tensor.Tensor) error {
	interleave(in[0], out, s.Axis, func(whole, part []byte) { copy(part, whole) })
	return nil
}
