package cue

import (
	"fmt"

	"github.com/kiln-engine/kiln/internal/demand"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/netgraph"
)

// narrowGlobs treats the layers that an edit's glob gives a precision as a group: it stays on those that it covers.
func (s *scope) narrowGlobs() {
	given := map[*edit][]*Layer{}
	for layer := range everyLayer(s.model.Layers) {
		for _, e := range s.edits {
			if p := layer.Precision; p != "" && p != "f32" && demand.IsGlob(e.key) && e.field("precision") == layer.at.field("precision") {
				given[e], layer.Precision = append(given[e], layer), ""
			}
		}
	}
	if len(given) == 0 {
		return
	}
	d := s.model.define(nil)
	nodes := map[string]*graph.Node{}
	for _, n := range netgraph.Of(d.Network).Nodes {
		nodes[n.Name] = n
	}
	for _, e := range s.edits {
		at, taken := e.field("precision"), false
		for _, layer := range given[e] {
			for inner := range everyLayer([]*Layer{layer}) {
				// A layer that has a mistake is reported for that.
				if v := d.Values[inner]; v != nil && (!v.OK() || demand.Covers(nodes[v.Name()], at.text())) {
					layer.Precision, taken = at.text(), true
				}
			}
		}
		if len(given[e]) > 0 && !taken {
			s.failAt(at, at.pos, e.subject(), fmt.Sprintf("precision is %s, but %v", at.found(), demand.NoneCovered(at.text())))
		}
	}
}
