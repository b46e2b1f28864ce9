package op

import (
	"cmp"
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("clip", Clip{}) }

// Clip limits floats or integers to a range. If Min is above Max, every element becomes Max.
// Its optional second and third inputs hold one value each, for limits that are computed.
type Clip struct {
	Min *float64 `json:"min,omitempty"` // Default no limit.
	Max *float64 `json:"max,omitempty"` // Default no limit.
}

// Infer implements [Operator].
func (c Clip) Infer(in []Info) ([]Info, error) {
	if err := cmp.Or(arity(in, 1, 3), sameType(in), finiteAttr("min", c.Min), finiteAttr("max", c.Max)); err != nil {
		return nil, err
	}
	if in[0].Type == tensor.Bool {
		return nil, fmt.Errorf("input has type %v, want numbers", in[0].Type)
	}
	for i, limit := range []*float64{c.Min, c.Max} {
		switch name := []string{"min", "max"}[i]; {
		case given(in, 1+i) && limit != nil:
			return nil, attrErrorf(name, "is given both as an attribute and as an input")
		case given(in, 1+i) && in[1+i].Shape.Len() != 1:
			return nil, fmt.Errorf("%s has shape %v, want one value", name, in[1+i].Shape)
		}
	}
	return one(in[0].Type, in[0].Shape), nil
}

// Eval implements [Operator].
func (c Clip) Eval(out, in []*tensor.Tensor) error {
	x, y := in[0], out[0]
	low, high := cmp.Or(optional(in, 1), limitOf(x.Type(), or(c.Min, math.Inf(-1)))), cmp.Or(optional(in, 2), limitOf(x.Type(), or(c.Max, math.Inf(1))))
	for i := range y.Len() {
		if x.Type().IsFloat() {
			y.SetFloat(i, min(max(x.Float(i), low.Float(0)), high.Float(0)))
		} else {
			y.SetInt(i, min(max(x.Int(i), low.Int(0)), high.Int(0)))
		}
	}
	return nil
}

// limitOf returns a scalar that holds x, or the end of the type's range if x lies beyond it.
func limitOf(dtype tensor.DType, x float64) *tensor.Tensor {
	t := tensor.New(dtype)
	least, most := int64(-1)<<(8*dtype.Size()-1), ^(int64(-1) << (8*dtype.Size() - 1))
	if dtype == tensor.U8 {
		least, most = 0, math.MaxUint8
	}
	switch {
	case dtype.IsInt() && x <= float64(least):
		t.SetInt(0, least)
	case dtype.IsInt() && x >= float64(most):
		t.SetInt(0, most)
	default:
		t.SetFloat(0, x)
	}
	return t
}
