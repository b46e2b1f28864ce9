package nn

import (
	"fmt"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// derivation identifies one step of a transform, so that equal steps on equal keys share storage.
type derivation struct {
	from            *graph.Constant
	operator, attrs string
}

// convertible reports whether a stored type can stand for a wanted one. Integers never stand for floats, as
// they are quantised or not weights at all; but .wts files hold integers as floats.
func convertible(stored, wanted tensor.DType) bool {
	return stored.IsFloat() || stored.Size() > 0 && !wanted.IsFloat()
}

// constant returns the constant that reads e, when first needed, in the given type and shape.
func (s *store) constant(e *entry, key string, dtype tensor.DType, shape tensor.Shape) *graph.Constant {
	for _, c := range e.constants {
		if c.Type == dtype && c.Shape.Equal(shape) {
			return c
		}
	}
	source := s.source
	c := &graph.Constant{Type: dtype, Shape: shape, Key: key, Load: func() (*tensor.Tensor, error) {
		t, err := source.Read(e.index)
		if err == nil {
			t, err = t.Reshape(shape...)
		}
		if err == nil {
			t, err = convert(t, dtype)
		}
		if err != nil {
			return nil, fmt.Errorf("weight %q: %w", key, err)
		}
		return t, nil
	}}
	if s.placed[key] == e {
		c.Position = e.position
	}
	e.constants = append(e.constants, c)
	return c
}

func convert(t *tensor.Tensor, dtype tensor.DType) (*tensor.Tensor, error) {
	c := t.Convert(dtype)
	if c != t && !dtype.IsFloat() {
		for i := range t.Len() {
			if c.Float(i) != t.Float(i) {
				return nil, fmt.Errorf("value %d is %v, which %v cannot hold", i, t.Float(i), dtype)
			}
		}
	}
	return c, nil
}

// transformed returns the constant for a weight whose binding has a stored shape or a transform.
func (s *store) transformed(w slot) (*graph.Constant, error) {
	key, stored := w.how.Key, w.how.Stored
	if stored == nil {
		stored = w.entry.Shape
	}
	if err := stored.Check(); err != nil {
		return nil, fmt.Errorf("weight %q: the stored %w", key, err)
	}
	c := &graph.Constant{Type: w.Type, Shape: stored, Key: key}
	hint := ""
	if e := w.entry; e != nil {
		if !e.fits(stored) {
			return nil, fmt.Errorf("weight %q has %s, but its stored shape is declared as %v", key, e.size(), stored)
		}
		if e.Flat && w.how.Stored == nil {
			hint = "; the weights record no shapes, so declare the stored one"
		}
		c = s.constant(e, key, w.Type, stored)
	}
	for i, o := range w.how.Transform {
		name, attrs, err := graph.EncodeOp(o)
		step := derivation{c, name, string(attrs)}
		if c = s.derived[step]; c == nil && err == nil {
			c, err = graph.Derive(o, 0, step.from)
		}
		if err != nil {
			return nil, fmt.Errorf("weight %q: step %d of its transform: %w%s", key, i+1, err, hint)
		}
		s.derived[step] = c
	}
	switch {
	case c.Type != w.Type:
		return nil, fmt.Errorf("weight %q has type %v after its transform, want %v", key, c.Type, w.Type)
	case c.Shape.Equal(w.Shape):
		return c, nil
	case len(w.how.Transform) == 0:
		return nil, fmt.Errorf("weight %q is stored as %v and has no transform, want %v", key, c.Shape, w.Shape)
	}
	return nil, fmt.Errorf("weight %q has shape %v after its transform, want %v%s", key, c.Shape, w.Shape, hint)
}
