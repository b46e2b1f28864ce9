package cue

import (
	"io/fs"
	"reflect"
	"slices"
	"strings"
	"testing"

	"cuelang.org/go/cue"
	"cuelang.org/go/cue/cuecontext"
	"cuelang.org/go/cue/format"
	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/preprocess"
)

func schemaLoader(t *testing.T) *loader {
	t.Helper()
	schema, err := loadSchema(cuecontext.New())
	if err != nil {
		t.Fatal(err)
	}
	return &loader{schema: schema, specs: map[string]*spec{}}
}

func TestOperatorsAndDefinitionsAreInStep(t *testing.T) {
	defs := schemaLoader(t).def("#Operators")
	for _, name := range defs.names {
		if _, ok := op.Lookup(name); !ok {
			t.Errorf("#Operators defines %s, which is not registered", name)
		}
	}
	for _, name := range operatorNames() {
		prototype, _ := op.Lookup(name)
		typ, def := reflect.TypeOf(prototype), defs.fields[name]
		if typ.PkgPath() != reflect.TypeFor[op.Conv]().PkgPath() {
			continue // A user's, registered by another test.
		}
		if def == nil {
			t.Errorf("%s is registered, but schema/op_*.cue has no #Operators: %[1]s", name)
			continue
		}
		for _, attr := range attributeNames(name) {
			if slices.Contains(layerFields, attr) {
				t.Errorf("%s: %s is a field of every layer, so it cannot be an attribute", name, attr)
			}
		}
		checkInStep(t, name, def, typ)
	}
}

func TestSettingsAndDefinitionsAreInStep(t *testing.T) {
	l := schemaLoader(t)
	checkInStep(t, "#Image", l.def("#Image"), reflect.TypeFor[preprocess.Image]())
	checkInStep(t, "#Tolerance", l.def("#Tolerance"), reflect.TypeFor[Tolerance]())
}

func checkInStep(t *testing.T, name string, def *spec, typ reflect.Type) {
	t.Helper()
	types := map[string]reflect.Type{}
	if typ.Kind() == reflect.Struct {
		for _, f := range reflect.VisibleFields(typ) {
			if tag, _, _ := strings.Cut(f.Tag.Get("json"), ","); f.IsExported() && !f.Anonymous && tag != "-" {
				types[tag] = f.Type
			}
		}
	}
	for attr := range types {
		if def.open().fields[attr] == nil {
			t.Errorf("%s: the struct has %q, and the definition does not", name, attr)
		}
	}
	fields, err := def.value.Fields(cue.Optional(true))
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	for fields.Next() {
		attr, v := fields.Selector().Unquoted(), fields.Value()
		if types[attr] == nil {
			t.Errorf("%s: the definition has %q, and the struct does not", name, attr)
			continue
		}
		if _, hasDefault := v.Default(); hasDefault && v.IncompleteKind() != cue.ListKind || fields.Selector().ConstraintType() == 0 {
			t.Errorf("%s.%s: mark it ? or !, and leave its default to the struct", name, attr)
		}
		if len(v.Doc()) == 0 {
			t.Errorf("%s.%s has no comment", name, attr)
		}
		if extra := v.IncompleteKind() &^ kindsOf(types[attr]); extra != 0 {
			t.Errorf("%s.%s: the definition allows %v, which %v cannot hold", name, attr, extra, types[attr])
		}
	}
}

// kindsOf returns the kinds of value that decode into typ.
func kindsOf(typ reflect.Type) cue.Kind {
	zero := reflect.Zero(typ)
	_, ownJSON := reflect.PointerTo(typ).MethodByName("UnmarshalJSON")
	_, ownText := reflect.PointerTo(typ).MethodByName("UnmarshalText")
	switch kind := typ.Kind(); {
	case kind == reflect.Pointer:
		return kindsOf(typ.Elem())
	case kind == reflect.Slice && ownJSON:
		return cue.ListKind | kindsOf(typ.Elem())
	case ownJSON || kind == reflect.Interface:
		return cue.TopKind
	case ownText || kind == reflect.String:
		return cue.StringKind
	case kind == reflect.Slice || kind == reflect.Array:
		return cue.ListKind
	case kind == reflect.Bool:
		return cue.BoolKind
	case zero.CanInt() || zero.CanUint():
		return cue.IntKind
	case zero.CanFloat():
		return cue.NumberKind
	}
	return cue.StructKind
}

func TestBuiltInPackagesAreFormatted(t *testing.T) {
	names, err := fs.Glob(builtin, "*/*.cue")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range names {
		data, _ := builtin.ReadFile(name)
		want, err := format.Source(data)
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(string(data), string(want)); diff != "" {
			t.Errorf("%s needs cue fmt:\n%s", name, diff)
		}
	}
}
