package op

import (
	"errors"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("cumsum", CumSum{}) }

// CumSum gives the running totals along an axis. Its inputs are the tensor and, in place of Axis, an optional axis.
type CumSum struct {
	Axis      *int `json:"axis,omitempty"`      // Default -1.
	Exclusive bool `json:"exclusive,omitempty"` // Leaves each element out of its own total.
	Reverse   bool `json:"reverse,omitempty"`   // Starts from the end.
}

// Infer implements [Operator].
func (c CumSum) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 2); err != nil {
		return nil, err
	}
	if in[0].Type == tensor.Bool {
		return nil, errors.New("input has type bool, want numbers")
	}
	if given(in, 1) {
		if err := checkStandIn("axis", c.Axis != nil, in[1], 1); err != nil {
			return nil, err
		}
		if in[1].Shape.Len() == 0 {
			return nil, errors.New("the input for axis is empty")
		}
		if in[1].Value != nil {
			c.Axis = new(int(in[1].Value.Int(0)))
		}
	}
	if _, err := axisOf("axis", or(c.Axis, -1), len(in[0].Shape)); err != nil {
		return nil, err
	}
	return one(in[0].Type, in[0].Shape), nil
}

// Eval implements [Operator].
func (c CumSum) Eval(out, in []*tensor.Tensor) error {
	x, y := in[0], out[0]
	if axis := optional(in, 1); axis != nil {
		c.Axis = new(int(axis.Int(0)))
	}
	axis, err := axisOf("axis", or(c.Axis, -1), len(x.Shape()))
	if err != nil {
		return err
	}
	for line := range linesAlong(x.Shape(), axis) {
		total, count := 0.0, int64(0)
		for i := range line.size {
			at := line.at(i)
			if c.Reverse {
				at = line.at(line.size - 1 - i)
			}
			if !c.Exclusive {
				total, count = total+x.Float(at), count+x.Int(at)
			}
			if x.Type().IsFloat() {
				y.SetFloat(at, total)
			} else {
				y.SetInt(at, count)
			}
			if c.Exclusive {
				total, count = total+x.Float(at), count+x.Int(at)
			}
		}
	}
	return nil
}
