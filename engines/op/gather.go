package op

import (
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	Register("gather", Gather{})
	Register("gatherelements", GatherElements{})
	Register("embedding", Embedding{})
}

// Gather picks whole slices along an axis, which the indices' axes replace, as numpy.take does.
// Its inputs are the tensor and the indices. A negative index counts from the end.
type Gather struct {
	Axis  int  `json:"axis,omitempty"`
	Index *int `json:"index,omitempty"` // One index, in place of the second input. It drops the axis.
}

// Infer implements [Operator].
func (g Gather) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 2); err != nil {
		return nil, err
	}
	x := in[0].Shape
	axis, err := axisOf("axis", g.Axis, len(x))
	if err != nil {
		return nil, err
	}
	var picked tensor.Shape
	switch {
	case g.Index != nil && given(in, 1):
		return nil, attrErrorf("index", "is set, and also given as input 2")
	case g.Index != nil:
		_, err = position(int64(*g.Index), x[axis])
	case given(in, 1):
		picked, err = in[1].Shape, indexType(in[1])
	default:
		return nil, attrErrorf("index", "or a second input is required")
	}
	return one(in[0].Type, slices.Concat(x[:axis], picked, x[axis+1:])), err
}

// Eval implements [Operator].
func (g Gather) Eval(out, in []*tensor.Tensor) error {
	x, indices := in[0].Shape(), optional(in, 1)
	if g.Index != nil {
		indices = tensor.From([]int64{int64(*g.Index)})
	}
	axis, count := (g.Axis+len(x))%len(x), indices.Len()
	run := x[axis+1:].Len() * in[0].Type().Size()
	for i := range count {
		at, err := position(indices.Int(i), x[axis])
		if err != nil {
			return err
		}
		for outer := 0; run > 0 && outer < x[:axis].Len(); outer++ {
			copy(out[0].Bytes()[(outer*count+i)*run:][:run], in[0].Bytes()[(outer*x[axis]+at)*run:])
		}
	}
	return nil
}

// GatherElements picks one element along an axis for each index, as torch.gather does.
// Its inputs are the tensor and the indices, whose shape the output has.
type GatherElements struct {
	Axis int `json:"axis,omitempty"`
}

// Infer implements [Operator].
func (g GatherElements) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 2, 2); err != nil {
		return nil, err
	}
	x, indices := in[0].Shape, in[1].Shape
	axis, err := axisOf("axis", g.Axis, len(x))
	if err != nil {
		return nil, err
	}
	if len(indices) != len(x) {
		return nil, fmt.Errorf("the indices have shape %v, want %d dimensions as the input has", indices, len(x))
	}
	for i, size := range indices {
		if i != axis && size > x[i] {
			return nil, fmt.Errorf("the indices have shape %v, which exceeds the input's %v on axis %d", indices, x, i)
		}
	}
	return one(in[0].Type, indices), indexType(in[1])
}

// Eval implements [Operator].
func (g GatherElements) Eval(out, in []*tensor.Tensor) error {
	x, strides := in[0].Shape(), in[0].Shape().Strides()
	axis := (g.Axis + len(x)) % len(x)
	stride := strides[axis]
	strides[axis] = 0
	for i, base := range stridedIndices(out[0].Shape(), 0, strides) {
		at, err := position(in[1].Int(i), x[axis])
		if err != nil {
			return err
		}
		copyElement(out[0], i, in[0], base+at*stride)
	}
	return nil
}

// Embedding looks up a row of its weight for each index. Its inputs are the indices and weight (count x size).
type Embedding struct {
	Count int `json:"count,omitempty"` // Rows. The indices run from 0 to Count-1.
	Size  int `json:"size,omitempty"`  // Of each row, and of the output's last axis.
}

// Weights implements [Weighted].
func (e Embedding) Weights(in []Info) ([]Weight, error) {
	if err := arity(in, 1, 2); err != nil {
		return nil, err
	}
	switch {
	case e.Count < 1:
		return nil, attrErrorf("count", "is %d, want at least 1", e.Count)
	case e.Size < 1:
		return nil, attrErrorf("size", "is %d, want at least 1", e.Size)
	}
	return []Weight{{
		Name: "weight", Input: 1, Shape: tensor.Shape{e.Count, e.Size},
		Axes: []string{"rows", "values"}, SizedBy: "count", Setting: e.Count,
	}}, indexType(in[0])
}

// Infer implements [Operator].
func (e Embedding) Infer(in []Info) ([]Info, error) {
	weights, err := e.Weights(in)
	if err == nil {
		err = fits(in, weights)
	}
	if err != nil {
		return nil, err
	}
	return one(in[1].Type, append(slices.Clone(in[0].Shape), e.Size)), nil
}

// Eval implements [Operator].
func (e Embedding) Eval(out, in []*tensor.Tensor) error {
	for i := range in[0].Len() {
		if index := in[0].Int(i); index < 0 || index >= int64(e.Count) {
			return fmt.Errorf("index %d is outside the range of 0 to %d", index, e.Count-1)
		}
	}
	return Gather{}.Eval(out, []*tensor.Tensor{in[1], in[0]})
}

func indexType(indices Info) error {
	if !indices.Type.IsInt() {
		return fmt.Errorf("the indices have type %v, want integers", indices.Type)
	}
	return nil
}

// position resolves an index that may count from the end.
func position(index int64, size int) (int, error) {
	if index < -int64(size) || index >= int64(size) {
		return 0, fmt.Errorf("index %d is outside the range of %d to %d", index, -size, size-1)
	}
	return (int(index) + size) % size, nil
}
