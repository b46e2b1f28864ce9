package op

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	Register("argmax", ArgMax{})
	Register("argmin", ArgMin{})
	Register("topk", TopK{})
}

// ArgMax gives the position, as i64, of the largest element along an axis. A NaN wins.
type ArgMax struct {
	Axis     *int `json:"axis,omitempty"`     // Default -1.
	KeepDims bool `json:"keepDims,omitempty"` // Leaves the axis in place, at size 1.
	Last     bool `json:"last,omitempty"`     // Picks the last of equal elements, not the first.
}

// Infer implements [Operator].
func (a ArgMax) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 1); err != nil {
		return nil, err
	}
	shape := slices.Clone(in[0].Shape)
	axis, err := axisOf("axis", or(a.Axis, -1), len(shape))
	if err != nil {
		return nil, err
	}
	if shape[axis] == 0 {
		return nil, fmt.Errorf("input has shape %v, with no element to pick along axis %d", shape, axis)
	}
	if shape[axis] = 1; !a.KeepDims {
		shape = slices.Delete(shape, axis, axis+1)
	}
	return one(tensor.I64, shape), nil
}

// Eval implements [Operator].
func (a ArgMax) Eval(out, in []*tensor.Tensor) error {
	a.pick(out[0], in[0], 1)
	return nil
}

// pick finds the largest elements if sign is 1, and the smallest if it is -1.
func (a ArgMax) pick(y, x *tensor.Tensor, sign int) {
	for line := range linesAlong(x.Shape(), or(a.Axis, -1)) {
		best := 0
		for i := range line.size {
			order := compareElements(x, line.at(i), line.at(best))
			if !math.IsNaN(x.Float(line.at(i))) && !math.IsNaN(x.Float(line.at(best))) {
				order *= sign
			}
			if order > 0 || order == 0 && a.Last {
				best = i
			}
		}
		y.SetInt(line.resized(1).at(0), int64(best))
	}
}

// ArgMin gives the position, as i64, of the smallest element along an axis. A NaN wins.
// Its attributes are those of [ArgMax].
type ArgMin ArgMax

// Infer implements [Operator].
func (a ArgMin) Infer(in []Info) ([]Info, error) { return ArgMax(a).Infer(in) }

// Eval implements [Operator].
func (a ArgMin) Eval(out, in []*tensor.Tensor) error {
	ArgMax(a).pick(out[0], in[0], -1)
	return nil
}

// TopK gives the K largest elements along an axis, largest first, and their positions as i64. Equal elements
// keep their order, and NaN counts as the largest. Its inputs are the tensor and, in place of K, an optional count.
type TopK struct {
	K        int  `json:"k,omitempty"`
	Axis     *int `json:"axis,omitempty"`     // Default -1.
	Smallest bool `json:"smallest,omitempty"` // Gives the smallest, smallest first.
}

// OutputNames implements [NamedOutputs].
func (TopK) OutputNames() []string { return []string{"values", "indices"} }

// Infer implements [Operator].
func (t TopK) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 2); err != nil {
		return nil, err
	}
	shape, k := slices.Clone(in[0].Shape), t.K
	axis, err := axisOf("axis", or(t.Axis, -1), len(shape))
	if err != nil {
		return nil, err
	}
	if given(in, 1) {
		if err := checkStandIn("k", k != 0, in[1], 1); err != nil {
			return nil, err
		}
		if in[1].Shape.Len() == 0 {
			return nil, errors.New("the input for k is empty")
		}
		if in[1].Value == nil {
			return nil, ErrNeedsValue
		}
		k = int(in[1].Value.Int(0))
	} else if k == 0 {
		return nil, attrErrorf("k", "is required")
	}
	if k < 0 || k > shape[axis] {
		return nil, attrErrorf("k", "is %d, but axis %d has %d elements", k, axis, shape[axis])
	}
	shape[axis] = k
	return []Info{{Type: in[0].Type, Shape: shape}, {Type: tensor.I64, Shape: shape}}, nil
}

// Eval implements [Operator].
func (t TopK) Eval(out, in []*tensor.Tensor) error {
	x, shape, axis := in[0], out[0].Shape(), or(t.Axis, -1)
	k := shape[(axis+len(shape))%len(shape)]
	for line := range linesAlong(x.Shape(), axis) {
		order := make([]int, line.size)
		for i := range order {
			order[i] = i
		}
		slices.SortStableFunc(order, func(i, j int) int {
			if !t.Smallest {
				i, j = j, i
			}
			return compareElements(x, line.at(i), line.at(j))
		})
		for rank, i := range order[:k] {
			copyElement(out[0], line.resized(k).at(rank), x, line.at(i))
			out[1].SetInt(line.resized(k).at(rank), int64(i))
		}
	}
	return nil
}
