// Package weights holds a user's operator for the generator's tests. Its name clashes with one of Kiln's on purpose.
package weights

import (
	"fmt"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { op.Register("fork", Fork{}) }

// Fork gives its first input twice. Its attributes are there only to be printed.
type Fork struct {
	Gain  *float32          `json:"gain,omitempty"`
	Bound *float64          `json:"bound,omitempty"`
	Type  tensor.DType      `json:"type,omitempty"`
	Dims  tensor.Dims       `json:"dims,omitempty"`
	Mode  Mode              `json:"mode,omitempty"`
	Grid  [][]int8          `json:"grid,omitempty"`
	Notes map[string]string `json:"notes,omitempty"`
	Extra any               `json:"extra,omitempty"`
}

// Mode is an attribute that prints itself.
type Mode string

// GoString returns the Go expression for m.
func (m Mode) GoString() string { return fmt.Sprintf("weights.Mode(%q)", string(m)) }

// Infer implements [op.Operator].
func (Fork) Infer(in []op.Info) ([]op.Info, error) {
	info := op.Info{Type: in[0].Type, Shape: in[0].Shape}
	return []op.Info{info, info}, nil
}

// Eval implements [op.Operator].
func (Fork) Eval(out, in []*tensor.Tensor) error {
	for _, y := range out {
		copy(y.Bytes(), in[0].Bytes())
	}
	return nil
}
