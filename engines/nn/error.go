package nn

import "fmt"

// Error is one mistake in a network. At most one of Layer, Input, Output and Dim is set;
// none is for a mistake in the network as a whole.
type Error struct {
	Layer  string // The full name of a layer or a group.
	Input  string
	Output string
	Dim    string

	Field   string // The manifest's field that is at fault, such as "filters", if one is.
	Weights bool   // The weights are involved.
	Err     error
}

func (e *Error) Error() string {
	switch {
	case e.Layer != "":
		return fmt.Sprintf("layer %q: %v", e.Layer, e.Err)
	case e.Input != "":
		return fmt.Sprintf("input %q: %v", e.Input, e.Err)
	case e.Output != "":
		return fmt.Sprintf("output %q: %v", e.Output, e.Err)
	}
	return e.Err.Error() // A message about a dimension names it.
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }
