// Package op defines Kiln's operators, and the registry that holds them and the user's own.
//
// An operator is one value: its attributes, a shape rule and a slow reference implementation, against
// which every pass and kernel is judged. An attribute left at its zero value takes PyTorch's default.
package op

import (
	"errors"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Operator is a layer's function. It is a struct whose exported fields, named by their json tags, are
// its attributes; or, for a family of functions without attributes, a named string.
//
// Both methods see concrete sizes: attributes of type [tensor.Dim] and [tensor.Dims] have had their
// names replaced by the sizes of the call at hand.
type Operator interface {
	// Infer checks the attributes and the inputs, and describes the outputs. An optional input that is
	// left out is either past the end of in, or the zero Info.
	Infer(in []Info) ([]Info, error)
	// Eval fills out, which holds zeroed tensors as Infer described them. An input left out is past the
	// end of in, or nil. Eval is called only with inputs that Infer accepted, and must not change them.
	Eval(out, in []*tensor.Tensor) error
}

// Info is what is known about a tensor before a network runs.
type Info struct {
	Type  tensor.DType
	Shape tensor.Shape
	// Value holds the elements when they are known, as they are for small literals and for sizes.
	Value *tensor.Tensor
}

// ErrNeedsValue is what Infer returns when an output's shape depends on an input whose Value is nil.
// Infer is then called again at run time, with every value.
var ErrNeedsValue = errors.New("the output's shape depends on values that are known only at run time")

// Weighted is an operator that has trained tensors.
type Weighted interface {
	Operator
	// Weights lists them, given the inputs that the layer names. One that is among those is not looked up.
	Weights(in []Info) ([]Weight, error)
}

// Weight describes one trained tensor of a layer.
type Weight struct {
	// Name follows the layer's name in the key: "weight" in "fc.weight".
	Name string
	// Input is the tensor's position among the operator's inputs.
	Input int
	// Shape is the shape wanted.
	Shape tensor.Shape
	// Type is the element type wanted. By default it is that of the first input if that is a float, else F32.
	Type tensor.DType
	// Need says whether the weights must hold it.
	Need Need
	// Axes says what each size means, for messages: {"outputs", "inputs"}.
	Axes []string
	// SizedBy names the attribute that Shape[0] is proportional to, and Setting is its value, so that a
	// message can say which value would fit the stored tensor.
	SizedBy string
	Setting int
}

// Need says whether a weight must be present.
type Need uint8

// The kinds of need.
const (
	Required  Need = iota // A missing tensor is an error.
	Optional              // It is used when present.
	Forbidden             // A tensor that is present is an error.
)

// NamedOutputs is an operator whose outputs can be picked by name, as in "lstm:h", as well as by number.
type NamedOutputs interface {
	Operator
	OutputNames() []string
}

// AttrError is a mistake in one attribute, so that it can be reported where that attribute is written.
type AttrError struct {
	Attr    string // The name in the manifest.
	Problem string // Completes a sentence that starts with the name.
}

func (e *AttrError) Error() string { return e.Attr + " " + e.Problem }
