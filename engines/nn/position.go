package nn

import (
	"strings"

	"github.com/kiln-engine/kiln/engines/op"
)

// next returns the tensor that a weight gets when weights are taken by position, or nil, and marks it as used.
// Equal keys get the same one. leaf is the usual last part of the weight's name.
func (s *store) next(key, leaf string, need op.Need) *entry {
	if e := s.placed[key]; e != nil {
		return e
	}
	for _, e := range s.entries {
		if e.used || e.bookkeeping() || s.isIgnored(e) {
			continue
		}
		// Sizes cannot tell a bias from the scale of a BatchNorm that follows, but the name's last part can.
		named := e.Name == leaf || strings.HasSuffix(e.Name, s.naming.Separator+leaf)
		if need == op.Forbidden || need == op.Optional && !named {
			return nil
		}
		e.used, s.placed[key] = true, e
		return e
	}
	return nil
}
