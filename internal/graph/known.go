package graph

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// KnownSizes returns the elements of an integer tensor that is computed from shapes, if each is the same in
// every call or always equals a named dimension.
func (g *Graph) KnownSizes(v *Value) (tensor.Dims, bool) {
	opt := v.Opt().Value
	if opt == nil || !opt.Type().IsInt() {
		return nil, false
	}
	probes := g.probes()
	dims := make(tensor.Dims, opt.Len())
	for i := range dims {
		always := func(want func(Sizes) int) bool {
			for p, sizes := range probes {
				if at := v.at(p); !at.dropped && (at.Value == nil || at.Value.Len() != len(dims) || int(at.Value.Int(i)) != want(sizes)) {
					return false
				}
			}
			return true
		}
		if size := int(opt.Int(i)); always(func(Sizes) int { return size }) {
			dims[i].Size = size
		} else if r := slices.IndexFunc(g.Ranges, func(r Range) bool { return always(func(s Sizes) int { return s[r.Name] }) }); r >= 0 {
			dims[i].Name = g.Ranges[r].Name
		} else {
			return nil, false
		}
	}
	return dims, true
}
