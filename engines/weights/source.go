// Package weights reads a model's trained tensors.
package weights

import (
	"maps"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Source supplies named tensors to a network.
type Source interface {
	// Entries describes the tensors, in stored order.
	Entries() []Entry
	// Read returns the tensor that Entries()[i] describes. The caller must not change it.
	Read(i int) (*tensor.Tensor, error)
}

// Entry describes one stored tensor.
type Entry struct {
	Name  string
	Type  tensor.DType
	Shape tensor.Shape
	// Flat is set when the format stores no shape. Shape then holds only the number of values.
	Flat bool
	// Optional is set when it is no mistake to leave the tensor unused, as for those of an ONNX file.
	Optional bool
}

// Map returns a Source of tensors that are already in memory, ordered by name.
func Map(tensors map[string]*tensor.Tensor) Source {
	var m memory
	for _, name := range slices.Sorted(maps.Keys(tensors)) {
		t := tensors[name]
		m.entries = append(m.entries, Entry{Name: name, Type: t.Type(), Shape: t.Shape()})
		m.tensors = append(m.tensors, t)
	}
	return m
}

type memory struct {
	entries []Entry
	tensors []*tensor.Tensor
}

func (m memory) Entries() []Entry                   { return m.entries }
func (m memory) Read(i int) (*tensor.Tensor, error) { return m.tensors[i], nil }
