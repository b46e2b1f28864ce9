package op

import (
	"cmp"
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("range", Range{}) }

// Range counts from Start up to, but not including, End, as torch.arange does.
// Its inputs, which replace the attributes and may be floats, are an optional start, end and step.
type Range struct {
	Start *tensor.Dim  `json:"start,omitempty"` // Default 0.
	End   *tensor.Dim  `json:"end,omitempty"`
	Step  int          `json:"step,omitempty"` // May be negative. Default 1.
	Type  tensor.DType `json:"type,omitempty"` // By default, that of the inputs, or else I64.
}

// bounds returns the start, the end and the step.
func (r Range) bounds(in []Info) ([]*tensor.Tensor, error) {
	if r.End == nil && !given(in, 1) {
		return nil, attrErrorf("end", "is required")
	}
	numbers := []int{or(r.Start, tensor.Dim{}).Size, or(r.End, tensor.Dim{}).Size, cmp.Or(r.Step, 1)}
	set, bounds := []bool{r.Start != nil, r.End != nil, r.Step != 0}, make([]*tensor.Tensor, 3)
	for i, attr := range []string{"start", "end", "step"} {
		if err := singleValue(attr, set[i], in, i); err != nil {
			return nil, err
		}
		if bounds[i] = tensor.From([]int64{int64(numbers[i])}); given(in, i) {
			if bounds[i] = in[i].Value; bounds[i] == nil {
				return nil, ErrNeedsValue
			}
		}
	}
	return bounds, nil
}

// Infer implements [Operator].
func (r Range) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 0, 3); err != nil {
		return nil, err
	}
	dtype := r.Type
	for _, x := range in {
		if dtype = cmp.Or(dtype, x.Type); x.Type.IsFloat() && !dtype.IsFloat() {
			return nil, fmt.Errorf("an input has type %v, but the output has type %v", x.Type, dtype)
		}
	}
	if dtype = cmp.Or(dtype, tensor.I64); dtype == tensor.Bool {
		return nil, attrErrorf("type", "is bool, want numbers")
	}
	b, err := r.bounds(in)
	if err != nil {
		return nil, err
	}
	start, end, step := b[0].Float(0), b[1].Float(0), b[2].Float(0)
	span := end - start
	if !dtype.IsFloat() && math.Abs(span) < 1<<62 {
		span = float64(b[1].Int(0) - b[0].Int(0)) // Large integers may be closer than floats can tell.
	}
	count := max(math.Ceil(span/step), 0)
	if step == 0 || math.IsNaN(count) || count > 1<<34 {
		return nil, fmt.Errorf("cannot count from %v to %v in steps of %v", start, end, step)
	}
	return one(dtype, tensor.Shape{int(count)}), nil
}

// Eval implements [Operator].
func (r Range) Eval(out, in []*tensor.Tensor) error {
	b, err := r.bounds(describeAll(in))
	if err != nil {
		return err
	}
	for i := range out[0].Len() {
		if out[0].Type().IsFloat() {
			out[0].SetFloat(i, b[0].Float(0)+float64(i)*b[2].Float(0))
		} else {
			out[0].SetInt(i, b[0].Int(0)+int64(i)*b[2].Int(0))
		}
	}
	return nil
}
