package graph

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Shapes returns, for each probe that all the values passed, their shapes in order. What holds of every entry
// is taken to hold over the whole range of the named dimensions. It returns nil if a value is late.
func Shapes(values ...*Value) (all [][]tensor.Shape) {
	probes := 1
	for _, v := range values {
		if v.Late {
			return nil
		}
		probes = max(probes, len(v.probes))
	}
	for p := range probes {
		if slices.ContainsFunc(values, func(v *Value) bool { return v.at(p).dropped }) {
			continue
		}
		shapes := make([]tensor.Shape, len(values))
		for i, v := range values {
			shapes[i] = v.at(p).Shape
		}
		all = append(all, shapes)
	}
	return all
}
