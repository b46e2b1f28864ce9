package op

import (
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/slicing"
)

func init() { Register("pad", Pad{}) }

// Pad adds elements at both ends of some axes.
// Its inputs are the tensor and, in place of the attributes, an optional pads, value and axes.
type Pad struct {
	Pads  tensor.Dims `json:"pads,omitempty"`  // Every leading pad, then every trailing one. A negative one crops.
	Axes  Ints        `json:"axes,omitempty"`  // By default, all.
	Mode  string      `json:"mode,omitempty"`  // "constant", which is the default, "reflect", "edge" or "wrap".
	Value Number      `json:"value,omitempty"` // The constant.
}

func (p Pad) constant() bool { return p.Mode == "" || p.Mode == "constant" }

func (p Pad) margins(in []Info) ([]slicing.Margin, error) {
	pads, err := setting("pads", boundSizes(p.Pads), in, 1)
	if err != nil {
		return nil, err
	}
	axes, err := setting("axes", p.Axes, in, 3)
	if err != nil {
		return nil, err
	}
	rank := len(in[0].Shape)
	if _, err := distinctAxes("axes", axes, rank); err != nil {
		return nil, err
	}
	count := len(axes)
	if count == 0 {
		count = rank
	}
	if len(pads) != 2*count {
		return nil, attrErrorf("pads", "has %d entries, want two for each of %d axes", len(pads), count)
	}
	if slices.ContainsFunc(pads, func(pad int) bool { return pad < math.MinInt32 || pad > math.MaxInt32 }) {
		return nil, attrErrorf("pads", "is %v, want less than 2^31 on each side", pads)
	}
	return slicing.Margins(pads, axes, rank), nil
}

// Infer implements [Operator].
func (p Pad) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 4); err != nil {
		return nil, err
	}
	switch {
	case !p.constant() && p.Mode != "reflect" && p.Mode != "edge" && p.Mode != "wrap":
		return nil, attrErrorf("mode", `is %q, want "constant", "reflect", "edge" or "wrap"`, p.Mode)
	case !p.constant() && (p.Value != 0 || given(in, 2)):
		return nil, attrErrorf("value", "has no effect in mode %q", p.Mode)
	case given(in, 2) && in[2].Type != in[0].Type:
		return nil, fmt.Errorf("the value has type %v, want the input's, %v", in[2].Type, in[0].Type)
	}
	if err := singleValue("value", p.Value != 0, in, 2); err != nil {
		return nil, err
	}
	if err := p.Value.fits("value", in[0].Type); err != nil {
		return nil, err
	}
	margins, err := p.margins(in)
	if err != nil {
		return nil, err
	}
	shape := slices.Clone(in[0].Shape)
	for axis, m := range margins {
		_, kept := m.Kept(shape[axis])
		size := shape[axis] + m.Before + m.After
		switch {
		case size < 0:
			return nil, attrErrorf("pads", "crops more than the %d elements of axis %d", shape[axis], axis)
		case kept <= 0 && size > 0 && !p.constant():
			return nil, fmt.Errorf("axis %d has no element for mode %q to repeat", axis, p.Mode)
		}
		shape[axis] = size
	}
	return one(in[0].Type, shape), nil
}

// Eval implements [Operator].
func (p Pad) Eval(out, in []*tensor.Tensor) error {
	margins, err := p.margins(describeAll(in))
	if err != nil {
		return err
	}
	x, y, value := in[0], out[0], optional(in, 2)
	if value == nil {
		value = tensor.New(x.Type())
		p.Value.store(value, 0)
	}
	strides := x.Shape().Strides()
	for i := range y.Len() {
		from, at, rest := x, 0, i
		for axis, size := range slices.Backward(y.Shape()) {
			source := margins[axis].Source(rest%size, x.Shape()[axis], p.Mode)
			if source < 0 {
				from, at = value, 0
				break
			}
			at, rest = at+source*strides[axis], rest/size
		}
		copyElement(y, i, from, at)
	}
	return nil
}
