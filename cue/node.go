package cue

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"

	"cuelang.org/go/cue"
	"cuelang.org/go/cue/ast"
	"cuelang.org/go/cue/token"

	"github.com/kiln-engine/kiln/engines/op"
)

// node is an evaluated value with its positions. Unlike a CUE value, it can be edited, and a mistake in
// one part leaves the others readable.
type node struct {
	key   string   // The field's name, in a struct.
	kind  cue.Kind // BottomKind if it could not be evaluated.
	value cue.Value
	kids  []*node // A struct's fields or a list's elements.

	pos, keyPos Pos     // In the user's files.
	within      Pos     // Where it is written, if that is in a built-in package.
	faults      []fault // What the evaluator has against it.
	bad         bool    // A mistake in it has been reported.

	imported op.Operator // For a layer of an ONNX file, until it is edited.
}

// read copies v, which stands inside outer.
func (s *source) read(v cue.Value, outer *node) *node {
	n := &node{}
	s.locate(n, v, outer)
	n.value, _ = v.Default()
	n.kind = n.value.Kind()
	if n.kind&(cue.StructKind|cue.ListKind) == 0 && n.kind != cue.BottomKind {
		return n
	}
	failed := n.kind == cue.BottomKind
	kids, err := n.value.Fields(cue.Final())
	if n.kind == cue.ListKind {
		var list cue.Iterator
		list, err = n.value.List()
		kids = &list
	}
	if err != nil {
		n.kind, n.faults = cue.BottomKind, s.explain(n)
		return n
	}
	if failed {
		n.kind = cue.StructKind
	}
	for kids.Next() {
		kid := s.read(kids.Value(), n)
		if selector := kids.Selector(); selector.LabelType() == cue.IndexLabel {
			n.kind = cue.ListKind
		} else {
			kid.key = selector.Unquoted()
		}
		n.kids = append(n.kids, kid)
	}
	if failed || n.faulty() {
		// A block's wrong parameter is one mistake, however many layers it spoils.
		if n.faults = s.parameterFaults(n); len(n.faults) > 0 {
			n.kind, n.kids = cue.BottomKind, nil
		} else if !n.faulty() {
			n.faults = s.explain(n)
		}
	}
	return n
}

// locate finds where the user wrote v or, failing that, the thing around it.
func (s *source) locate(n *node, v cue.Value, outer *node) {
	at, key := written(v)
	pos, own := s.position(at)
	if !own && outer.within.Line == 0 {
		// The user's value may be combined with a built-in definition.
		if op, parts := v.Expr(); op == cue.AndOp {
			for _, part := range parts {
				partAt, partKey := written(part)
				if p, ok := s.position(partAt); ok {
					pos, key, own = p, partKey, true
				}
			}
		}
	}
	if !own {
		n.pos, n.keyPos, n.within = outer.pos, outer.pos, pos
		return
	}
	n.pos, n.keyPos = pos, pos
	if pos, own := s.position(key); own {
		n.keyPos = pos
	}
}

func written(v cue.Value) (value, key token.Pos) {
	if field, ok := v.Source().(*ast.Field); ok {
		return field.Value.Pos(), field.Pos()
	}
	return v.Pos(), v.Pos()
}

func (n *node) faulty() bool {
	return len(n.faults) > 0 || slices.ContainsFunc(n.kids, (*node).faulty)
}

// field returns the field with the given name, or nil.
func (n *node) field(key string) *node {
	if n != nil && n.kind == cue.StructKind {
		for _, kid := range n.kids {
			if kid.key == key {
				return kid
			}
		}
	}
	return nil
}

// good returns the field with the given name, or nil if it is absent or mistaken.
func (n *node) good(key string) *node {
	if kid := n.field(key); kid != nil && !kid.bad {
		return kid
	}
	return nil
}

// each returns a struct's fields or a list's elements. A nil node has none.
func (n *node) each() []*node {
	if n == nil {
		return nil
	}
	return n.kids
}

func (n *node) keys() []string {
	var keys []string
	for _, kid := range n.each() {
		keys = append(keys, kid.key)
	}
	return keys
}

// without returns a copy of a struct that lacks the given fields.
func (n *node) without(keys ...string) *node {
	c := *n
	c.kids = slices.DeleteFunc(slices.Clone(n.kids), func(kid *node) bool { return slices.Contains(keys, kid.key) })
	return &c
}

// text returns a string's value, or nothing for any other node.
func (n *node) text() string {
	if n == nil {
		return ""
	}
	text, _ := n.value.String()
	return text
}

func (n *node) json() []byte {
	if n.kind != cue.StructKind && n.kind != cue.ListKind {
		data, err := n.value.MarshalJSON()
		if err != nil {
			return []byte("null") // It has a fault, which is reported as such.
		}
		return data
	}
	parts := make([][]byte, len(n.kids))
	for i, kid := range n.kids {
		if parts[i] = kid.json(); n.kind == cue.StructKind {
			key, _ := json.Marshal(kid.key) // Any string can be encoded.
			parts[i] = slices.Concat(key, []byte(": "), parts[i])
		}
	}
	if n.kind == cue.ListKind {
		return slices.Concat([]byte("["), bytes.Join(parts, []byte(", ")), []byte("]"))
	}
	return slices.Concat([]byte("{"), bytes.Join(parts, []byte(", ")), []byte("}"))
}

// found shows the value in a message.
func (n *node) found() string {
	text := string(n.json())
	switch {
	case n.kind == cue.StructKind:
		return "a struct"
	case n.kind == cue.ListKind && len(text) > 60:
		return "a list"
	case n.kind == cue.FloatKind && !strings.ContainsAny(text, ".eE"):
		return text + ".0"
	case n.kind == cue.BytesKind:
		return "bytes in single quotes"
	}
	return text
}

// errorAt returns an error at pos, with a note if n is really written in a built-in package.
func (n *node) errorAt(pos Pos, err error) *Error {
	e := &Error{Pos: pos, Err: err}
	if n.within.Line > 0 {
		e.Notes = append(e.Notes, n.within.Errorf("in this block"))
	}
	return e
}

// errorIn returns an error at the field that path leads to, or as near to it as is written.
func (n *node) errorIn(path string, err error) *Error {
	for key := range strings.SplitSeq(path, ".") {
		if kid := n.field(key); kid != nil {
			n = kid
		}
	}
	return n.errorAt(n.pos, err)
}
