package cue

import (
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"cuelang.org/go/cue"
	"cuelang.org/go/cue/build"
	"cuelang.org/go/cue/parser"
)

// spec is a part of the schema, taken apart as far as it has been needed.
type spec struct {
	value cue.Value

	opened   bool
	alts     []*spec // The alternatives of a disjunction.
	names    []string
	required []string
	fields   map[string]*spec
	rest     *spec // For a struct's other fields, or a list's elements. Nil if there may be none.

	accepted map[string]bool // By JSON text: a network repeats the same few values.
}

// loadSchema evaluates package schema.
func loadSchema(ctx *cue.Context) (cue.Value, error) {
	names, err := fs.Glob(builtin, "schema/*.cue")
	if err != nil {
		return cue.Value{}, err
	}
	inst := build.NewContext().NewInstance("schema", nil)
	for _, name := range names {
		data, err := builtin.ReadFile(name)
		if err != nil {
			return cue.Value{}, err
		}
		file, err := parser.ParseFile(name, data, parser.ParseComments)
		if err == nil {
			err = inst.AddSyntax(file)
		}
		if err != nil {
			return cue.Value{}, err
		}
	}
	schema := ctx.BuildInstance(inst)
	return schema, schema.Err()
}

func (s *spec) open() *spec {
	if s.opened {
		return s
	}
	s.opened, s.fields, s.accepted = true, map[string]*spec{}, map[string]bool{}
	if alts := alternatives(s.value); len(alts) > 1 {
		for _, alt := range alts {
			s.alts = append(s.alts, &spec{value: alt})
		}
		return s
	}
	rest := cue.AnyIndex
	if s.value.IncompleteKind() == cue.StructKind {
		rest = cue.AnyString
		fields, _ := s.value.Fields(cue.Optional(true)) // An error leaves nothing to iterate over.
		for fields.Next() {
			name := fields.Selector().Unquoted()
			s.names, s.fields[name] = append(s.names, name), &spec{value: fields.Value()}
			if !fields.IsOptional() {
				s.required = append(s.required, name)
			}
		}
	}
	if v := s.value.LookupPath(cue.MakePath(rest)); v.Exists() {
		s.rest = &spec{value: v}
	}
	return s
}

// field returns the spec of a struct's field, or nil if it is not allowed.
func (s *spec) field(name string) *spec {
	if f := s.open().fields[name]; f != nil {
		return f
	}
	return s.rest
}

// of returns the one alternative that is of the given kind, or nil.
func (s *spec) of(kind cue.Kind) *spec {
	if s.value.IncompleteKind() == kind && len(s.open().alts) == 0 {
		return s
	}
	var found *spec
	for _, alt := range s.open().alts {
		if alt.value.IncompleteKind() == kind {
			if found != nil {
				return nil
			}
			found = alt.open()
		}
	}
	return found
}

func (s *spec) accepts(n *node) bool {
	text := n.kind.String() + string(n.json())
	ok, known := s.open().accepted[text]
	if !known {
		ok = s.value.Unify(n.value).Validate(cue.Concrete(true)) == nil
		s.accepted[text] = ok
	}
	return ok
}

// choices lists the strings of an enumeration.
func (s *spec) choices() []string {
	var list []string
	for _, alt := range s.open().alts {
		if text, err := alt.value.String(); err == nil {
			list = append(list, text)
		}
	}
	return list
}

// operands flattens a chain of one operator, following references.
func operands(v cue.Value, chain cue.Op) []cue.Value {
	v = cue.Dereference(v)
	op, args := v.Expr()
	if op != chain {
		return []cue.Value{v}
	}
	var flat []cue.Value
	for _, arg := range args {
		flat = append(flat, operands(arg, chain)...)
	}
	return flat
}

func alternatives(v cue.Value) []cue.Value { return operands(v, cue.OrOp) }

var kindNames = map[string]string{
	"int": "an integer", "float": "a number with a point", "number": "a number", "string": "a string",
	"bool": "true or false", "struct": "a struct", "list": "a list",
}

var boundNames = map[cue.Op]string{
	cue.GreaterThanEqualOp: "from", cue.GreaterThanOp: "above", cue.LessThanEqualOp: "up to", cue.LessThanOp: "below",
	cue.NotEqualOp: "other than", cue.RegexMatchOp: "that matches",
}

// describe says in words which values v allows.
func describe(v cue.Value) string {
	attr := v.Attribute("want")
	if text, err := attr.String(0); err == nil {
		return text
	}
	if alts := alternatives(v); len(alts) > 1 {
		var words []string
		for _, alt := range alts {
			words = append(words, describe(alt))
		}
		last := len(words) - 1
		if alts[last].IncompleteKind() == cue.ListKind && words[last] == "a list, each "+words[0] && last == 1 {
			return words[0] + ", or a list of such"
		}
		if strings.Contains(strings.Join(words, ""), ",") {
			return strings.Join(words, "; or ")
		}
		return strings.Join(words[:last], ", ") + " or " + words[last]
	}
	kind := v.IncompleteKind()
	text, ok := kindNames[kind.String()]
	switch {
	case kind == cue.StructKind:
		return text
	case kind == cue.ListKind:
		if elem := v.LookupPath(cue.MakePath(cue.AnyIndex)); elem.Exists() {
			return "a list, each " + describe(elem)
		}
		if first := v.LookupPath(cue.MakePath(cue.Index(0))); first.Exists() {
			return fmt.Sprintf("a list of %v that starts with %s", v.Len(), describe(first))
		}
		return "an empty list"
	case v.IsConcrete():
		return fmt.Sprint(v)
	case !ok:
		return "a value"
	}
	var bounds []string
	for _, part := range operands(v, cue.AndOp) {
		if op, args := part.Expr(); boundNames[op] != "" && len(args) == 1 {
			bounds = append(bounds, fmt.Sprintf(" %s %v", boundNames[op], args[0]))
		}
	}
	if slices.Equal(bounds, []string{` other than ""`}) {
		return "a non-empty string"
	}
	return text + strings.Join(slices.Compact(bounds), "")
}
