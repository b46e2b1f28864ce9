package op

import (
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	Register("gathernd", GatherND{})
	Register("scatternd", ScatterND{})
}

// GatherND picks slices by their coordinates, which lie along the last axis of the indices.
// Its inputs are the tensor and the indices.
type GatherND struct {
	BatchDims int `json:"batchDims,omitempty"` // Leading axes that the two inputs share, and that coordinates skip.
}

// Infer implements [Operator].
func (g GatherND) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 2, 2); err != nil {
		return nil, err
	}
	x, indices, batch := in[0].Shape, in[1].Shape, g.BatchDims
	last := len(indices) - 1
	switch {
	case last < 0 || len(x) == 0:
		return nil, fmt.Errorf("inputs have shapes %v and %v, want at least 1 dimension each", x, indices)
	case batch < 0 || batch > min(last, len(x)-1) || !x[:batch].Equal(indices[:batch]):
		return nil, attrErrorf("batchDims", "is %d, but the inputs have shapes %v and %v", batch, x, indices)
	case indices[last] > len(x)-batch:
		return nil, fmt.Errorf("the indices hold %d coordinates each, want at most %d", indices[last], len(x)-batch)
	}
	return one(in[0].Type, slices.Concat(indices[:last], x[batch+indices[last]:])), indexType(in[1])
}

// visit pairs each element of the picked slices with its position in a tensor of shape x.
func (g GatherND) visit(x tensor.Shape, indices *tensor.Tensor, pair func(i, at int)) error {
	shape, strides := indices.Shape(), x.Strides()
	depth, batch := shape[len(shape)-1], g.BatchDims
	run, perBatch := x[batch+depth:].Len(), shape[batch:len(shape)-1].Len()
	for i := range shape[:len(shape)-1].Len() {
		start := i / perBatch * x[batch:].Len()
		for j := range depth {
			at, err := position(indices.Int(i*depth+j), x[batch+j])
			if err != nil {
				return err
			}
			start += at * strides[batch+j]
		}
		for j := range run {
			pair(i*run+j, start+j)
		}
	}
	return nil
}

// Eval implements [Operator].
func (g GatherND) Eval(out, in []*tensor.Tensor) error {
	return g.visit(in[0].Shape(), in[1], func(i, at int) { copyElement(out[0], i, in[0], at) })
}

// ScatterND copies a tensor, and writes updates to the slices that [GatherND] would pick, in order.
// Its inputs are the tensor, the indices and the updates.
type ScatterND struct {
	Reduce string `json:"reduce,omitempty"` // "add", "mul", "max" or "min" combines an update with what is there.
}

// Infer implements [Operator].
func (s ScatterND) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 3, 3); err != nil {
		return nil, err
	}
	if !slices.Contains([]string{"", "add", "mul", "max", "min"}, s.Reduce) {
		return nil, attrErrorf("reduce", `is %q, want "add", "mul", "max" or "min"`, s.Reduce)
	}
	picked, err := GatherND{}.Infer(in[:2])
	if err != nil {
		return nil, err
	}
	if want := picked[0]; in[2].Type != want.Type || !in[2].Shape.Equal(want.Shape) {
		return nil, fmt.Errorf("the updates are %v %v, want %v %v", in[2].Type, in[2].Shape, want.Type, want.Shape)
	}
	return one(in[0].Type, in[0].Shape), nil
}

// Eval implements [Operator].
func (s ScatterND) Eval(out, in []*tensor.Tensor) error {
	y, updates := out[0], in[2]
	copy(y.Bytes(), in[0].Bytes())
	return GatherND{}.visit(y.Shape(), in[1], func(i, at int) {
		switch {
		case s.Reduce == "":
			copyElement(y, at, updates, i)
		case y.Type().IsFloat():
			y.SetFloat(at, scattered(s.Reduce, y.Float(at), updates.Float(i)))
		default:
			y.SetInt(at, scattered(s.Reduce, y.Int(at), updates.Int(i)))
		}
	})
}

func scattered[T int64 | float64](reduce string, old, update T) T {
	switch reduce {
	case "add":
		return old + update
	case "mul":
		return old * update
	case "max":
		return max(old, update)
	}
	return min(old, update)
}
