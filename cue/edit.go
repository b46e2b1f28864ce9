package cue

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"

	"cuelang.org/go/cue"

	"github.com/kiln-engine/kiln/internal/demand"
	"github.com/kiln-engine/kiln/internal/suggest"
)

// edit overrides fields of the layers whose full name matches.
type edit struct {
	*node
	pattern *regexp.Regexp
	matched bool
	applied map[string]bool // The fields that some layer took.
	offered []string        // The attributes of the layers that it matched.
}

func (e *edit) subject() string { return fmt.Sprintf("edit %q", e.key) }

func (l *loader) edits(model *node, subject string) []*edit {
	var edits []*edit
	for _, n := range l.entries(model, subject, "edit") {
		e := &edit{node: n, pattern: demand.Glob(n.key), applied: map[string]bool{}}
		if !l.is(n, cue.StructKind, e.subject(), "it") {
			continue
		}
		if name := n.field("name"); name != nil {
			l.fail(name, e.subject(), "a name cannot be edited, as other layers refer to it; set weights to change the keys, or name the output")
			e.node = n.without("name")
		}
		edits = append(edits, e)
	}
	return edits
}

// edited applies the model's edits, in order, to the layer n. The name of an unnamed layer is its group's prefix.
func (s *scope) edited(n *node, name string) *node {
	for _, e := range s.edits {
		isGlob := demand.IsGlob(e.key)
		if !e.pattern.MatchString(name) || !isGlob && n.field("name") == nil {
			continue
		}
		e.matched = true
		n = n.without()
		replacesOp := e.field("op").text() != "" && (!isGlob || n.field("layers") == nil)
		attributes := attributeNames(n.field("op").text())
		if replacesOp {
			// What the old operator or group had, and the new operator lacks, goes with it.
			attributes = attributeNames(e.field("op").text())
			n = n.without(append(n.without(layerFields...).without(attributes...).keys(), "layers")...)
		} else if layers := e.field("layers"); layers != nil && layers.kind == cue.ListKind && !isGlob {
			n = n.without(append(attributes, "op")...)
		}
		e.offered = append(e.offered, attributes...)
		for _, f := range e.kids {
			takes := slices.Contains(attributes, f.key) || slices.Contains(layerFields, f.key)
			if isGlob && (f.key == "op" || f.key == "layers") {
				takes = n.field(f.key) != nil
			}
			if !takes {
				continue
			}
			e.applied[f.key], n.imported = true, nil
			if n = n.without(f.key); f.kind != cue.NullKind {
				n.kids = append(n.kids, f)
			}
		}
	}
	return n
}

// reportIdleEdits reports the edits, and the fields in them, that changed nothing.
func (s *scope) reportIdleEdits() {
	if len(s.lost) > 0 {
		return
	}
	for _, e := range s.edits {
		if !e.matched {
			s.failAt(e.node, e.keyPos, e.subject(), "no layer has a name that matches"+suggest.DidYouMean(e.key, s.order))
			continue
		}
		for _, f := range e.kids {
			if !e.applied[f.key] {
				slices.Sort(e.offered)
				advice := cmp.Or(suggest.DidYouMean(f.key, layerFields), hint(f.key, slices.Compact(slices.Clone(e.offered)), "their attributes are"))
				s.failAt(f, f.keyPos, e.subject(), fmt.Sprintf("none of the layers that match has a field %q%s", f.key, advice))
			}
		}
	}
}
