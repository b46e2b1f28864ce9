package graph

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"

	"github.com/kiln-engine/kiln/engines/op"
)

// EncodeOp returns the name that o is registered under, and its attributes as a JSON object, or nil if it has none.
func EncodeOp(o op.Operator) (name string, attrs json.RawMessage, err error) {
	name, ok := op.NameOf(o)
	if !ok {
		return "", nil, fmt.Errorf("operator %T is not registered: call op.Register", o)
	}
	if reflect.TypeOf(o).Kind() != reflect.Struct {
		return name, nil, nil
	}
	if attrs, err = json.Marshal(o); string(attrs) == "{}" {
		attrs = nil
	}
	return name, attrs, err
}

// DecodeOp is the inverse of EncodeOp. An attribute that the operator lacks is an error.
func DecodeOp(name string, attrs json.RawMessage) (op.Operator, error) {
	prototype, ok := op.Lookup(name)
	if !ok {
		return nil, fmt.Errorf("operator %q is not part of this program: import the package that registers it, or use a newer Kiln", name)
	}
	if len(attrs) == 0 || string(attrs) == "{}" {
		return prototype, nil
	}
	o := reflect.New(reflect.TypeOf(prototype))
	decoder := json.NewDecoder(bytes.NewReader(attrs))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(o.Interface()); err != nil {
		return nil, fmt.Errorf("attributes of operator %q: %w", name, err)
	}
	return o.Elem().Interface().(op.Operator), nil
}
