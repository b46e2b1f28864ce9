package nn

import (
	"cmp"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/graph"
)

// store finds a source's tensors by key, and remembers which were asked for.
type store struct {
	source  weights.Source
	entries []*entry
	byName  map[string]*entry
	naming  Naming
	ignored []string
	excused map[string]bool // Keys, and their beginnings up to a separator, that a failed layer may have wanted.
	derived map[derivation]*graph.Constant
	missing int // How many layers lack a weight.

	repeats bool              // Some name is stored twice, and no error has said so yet.
	placed  map[string]*entry // What each key was given by position.

	// prefixes lists what may stand before every key, shortest first, from "". The first key that is found
	// settles which one does.
	prefixes []string
}

type entry struct {
	weights.Entry
	index     int
	position  int // From 1, among those that are not bookkeeping; 0 for those.
	used      bool
	repeated  bool
	constants []*graph.Constant // One for each type and shape that it is wanted in.
}

// keyPath is the place of a layer or a group among the weights.
type keyPath struct {
	literal string // From WeightPrefix, and never renamed.
	dotted  string // The names below it.
}

func newStore(source weights.Source) *store {
	s := &store{source: source, byName: map[string]*entry{}, excused: map[string]bool{}, derived: map[derivation]*graph.Constant{}}
	if source != nil {
		position := 0
		for i, e := range source.Entries() {
			if first := s.byName[e.Name]; first != nil {
				first.repeated, s.repeats = true, true
			}
			s.entries = append(s.entries, &entry{Entry: e, index: i})
			s.byName[e.Name] = cmp.Or(s.byName[e.Name], s.entries[i])
			if !s.entries[i].bookkeeping() {
				position++
				s.entries[i].position = position
			}
		}
	}
	s.rename(Naming{})
	return s
}

func (s *store) rename(naming Naming) {
	s.naming = Naming{cmp.Or(naming.Separator, "."), maps.Clone(naming.Names), naming.ByPosition}
	s.placed = map[string]*entry{}
	s.prefixes = []string{""}
	common, first := "", true
	for _, e := range s.entries {
		if e.bookkeeping() || e.Optional {
			continue
		}
		if first {
			common, first = e.Name, false
		}
		for !strings.HasPrefix(e.Name, common) {
			common = common[:len(common)-1]
		}
	}
	for end := 1; end <= len(common); end++ {
		if strings.HasSuffix(common[:end], ".") || strings.HasSuffix(common[:end], s.naming.Separator) {
			s.prefixes = append(s.prefixes, common[:end])
		}
	}
}

// leaf returns the last part of the key of an operator's weight.
func (s *store) leaf(operator, weight string) string {
	return cmp.Or(s.naming.Names[operator+"."+weight], s.naming.Names[weight], weight)
}

func (s *store) key(p keyPath, leaf string) string {
	separator := s.naming.Separator
	return join(join(p.literal, separator, strings.ReplaceAll(p.dotted, ".", separator)), separator, leaf)
}

// take returns the tensor stored under key, or nil, and marks it as used.
func (s *store) take(key string) *entry {
	for i, prefix := range s.prefixes {
		if e := s.byName[prefix+key]; e != nil && !e.Optional {
			s.prefixes, e.used = s.prefixes[i:i+1], true
			return e
		}
	}
	if e := s.byName[key]; e != nil && e.Optional { // It says nothing about the others' prefix.
		e.used = true
		return e
	}
	return nil
}

// dropped returns the prefix that the stored names have and the keys lack.
func (s *store) dropped() string { return s.prefixes[0] }

func (s *store) keyOf(e *entry) string { return strings.TrimPrefix(e.Name, s.dropped()) }

func (s *store) excuseKey(key string) {
	if key != "" {
		s.excused[key] = true
	}
}

// unused returns the tensors that nothing accounts for, in stored order.
func (s *store) unused() []*entry {
	return slices.DeleteFunc(slices.Clone(s.entries), func(e *entry) bool {
		if !s.naming.ByPosition && s.byName[e.Name] != e {
			return true // The first of that name stands for it.
		}
		return e.used || e.Optional || e.bookkeeping() || s.isIgnored(e) || s.under(e, s.excused)
	})
}

// under reports whether e's key, or a beginning of it that a separator follows, is in set.
func (s *store) under(e *entry, set map[string]bool) bool {
	if len(set) == 0 {
		return false
	}
	for _, prefix := range s.prefixes {
		for key := strings.TrimPrefix(e.Name, prefix); ; key = s.parent(key) {
			if set[key] {
				return true
			}
			if key == "" {
				break
			}
		}
	}
	return false
}

func (s *store) parent(key string) string {
	return key[:max(0, strings.LastIndex(key, s.naming.Separator))]
}

func (s *store) isIgnored(e *entry) bool {
	hide := func(name string) string { return strings.ReplaceAll(name, "/", "\x00") }
	return slices.ContainsFunc(s.ignored, func(pattern string) bool {
		stored, _ := path.Match(hide(pattern), hide(e.Name)) // IgnoreWeights has checked the pattern.
		short, _ := path.Match(hide(pattern), hide(s.keyOf(e)))
		return stored || short
	})
}

// bookkeeping reports whether e is of a kind that exporters write and no layer reads.
func (e *entry) bookkeeping() bool {
	return e.Shape.Len() == 0 || strings.HasSuffix(e.Name, "num_batches_tracked")
}

func (e *entry) fits(shape tensor.Shape) bool {
	return e.Shape.Equal(shape) || e.Flat && e.Shape.Len() == shape.Len()
}

func join(a, separator, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return a + separator + b
}
