package op

import (
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("onehot", OneHot{}) }

// OneHot adds an axis on which only the position that each index names is on. A negative index counts from the
// end, and one out of range leaves all off. Its inputs are the indices, an optional number that replaces Classes,
// and an optional pair of values for off and on, which are otherwise 0 and 1 of type i64.
type OneHot struct {
	Classes int  `json:"classes,omitempty"` // The size of the new axis.
	Axis    *int `json:"axis,omitempty"`    // Its position in the output. Default -1.
}

// Infer implements [Operator].
func (o OneHot) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 3); err != nil {
		return nil, err
	}
	if err := singleValue("classes", o.Classes != 0, in, 1); err != nil {
		return nil, err
	}
	axis, err := axisOf("axis", or(o.Axis, -1), len(in[0].Shape)+1)
	if err != nil {
		return nil, err
	}
	dtype, classes := tensor.I64, o.Classes
	if given(in, 2) {
		if dtype = in[2].Type; in[2].Shape.Len() != 2 {
			return nil, fmt.Errorf("the values have shape %v, want two: off and on", in[2].Shape)
		}
	}
	if given(in, 1) {
		if in[1].Value == nil {
			return nil, ErrNeedsValue
		}
		classes = int(in[1].Value.Int(0))
	}
	if classes < 1 {
		return nil, attrErrorf("classes", "is %d, want at least 1", classes)
	}
	return one(dtype, slices.Insert(slices.Clone(in[0].Shape), axis, classes)), nil
}

// Eval implements [Operator].
func (o OneHot) Eval(out, in []*tensor.Tensor) error {
	y, values := out[0].Shape(), optional(in, 2)
	if values == nil {
		values = tensor.From([]int64{0, 1}, 2)
	}
	axis := (or(o.Axis, -1) + len(y)) % len(y)
	classes, inner := y[axis], y[axis+1:].Len()
	for i := range y.Len() {
		class, on := i/inner%classes, 0
		if index := int(in[0].Int(i/(inner*classes)*inner + i%inner)); index == class || index == class-classes {
			on = 1
		}
		copyElement(out[0], i, values, on)
	}
	return nil
}
