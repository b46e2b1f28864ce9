// Package recurrent describes RNN, GRU and LSTM layers in one form, which their references, the back ends
// and the exporter share.
package recurrent

import (
	"fmt"
	"strings"
)

// Cell is a kind of layer, written as its gates in PyTorch's order.
type Cell string

// The kinds of layer.
const (
	RNN  Cell = "h"
	GRU  Cell = "rzn"
	LSTM Cell = "ifgo"
)

// The weights of one layer and direction, in the order of an operator's inputs.
const (
	InputWeight = iota
	HiddenWeight
	InputBias
	HiddenBias
	Peepholes // Only in an LSTM that has them.
)

// Spec is a stack of layers. Its operator's inputs are the sequence, the initial states, the lengths, and then
// the weights of each layer and direction. Its outputs are the sequence and the final states.
type Spec struct {
	Cell           Cell
	Hidden, Layers int
	Bidirectional  bool
	Reverse        bool
	BatchFirst     bool
	Gates          string // The letters of Cell, as the weights order them.
	ReLU           bool   // RNN only.
	ResetFirst     bool   // GRU only.
	Peepholes      bool   // LSTM only.
}

// Operator is implemented by the three operators.
type Operator interface{ Recurrence() Spec }

// Directions returns 1 or 2.
func (s Spec) Directions() int {
	if s.Bidirectional {
		return 2
	}
	return 1
}

// Backward reports whether a direction starts from the end of the sequence.
func (s Spec) Backward(direction int) bool { return s.Reverse || direction == 1 }

// States returns the number of states: h, and for an LSTM c.
func (s Spec) States() int {
	if s.Cell == LSTM {
		return 2
	}
	return 1
}

// Axes returns the positions of time and of the batch in a sequence.
func (s Spec) Axes() (time, batch int) {
	if s.BatchFirst {
		return 1, 0
	}
	return 0, 1
}

// Rows returns the number of rows in a weight: Hidden for each gate.
func (s Spec) Rows() int { return len(s.Cell) * s.Hidden }

// Gate returns the first of a gate's rows.
func (s Spec) Gate(letter byte) int { return strings.IndexByte(s.Gates, letter) * s.Hidden }

// LengthsInput returns the position of the lengths among the inputs.
func (s Spec) LengthsInput() int { return 1 + s.States() }

// WeightInput returns the position of a weight among the inputs.
func (s Spec) WeightInput(layer, direction, weight int) int {
	each := Peepholes
	if s.Peepholes {
		each++
	}
	return s.LengthsInput() + 1 + (layer*s.Directions()+direction)*each + weight
}

// CheckLength checks the length of one of the sequences, which have room for so many steps.
func CheckLength(sequence int, length int64, steps int) error {
	if length < 0 || length > int64(steps) {
		return fmt.Errorf("sequence %d has length %d, want 0 to %d", sequence, length, steps)
	}
	return nil
}
