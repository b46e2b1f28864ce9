package op

import (
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/einsum"
)

func init() { Register("einsum", Einsum{}) }

// Einsum multiplies its inputs and sums over the axes that the output lacks, as NumPy's einsum does.
type Einsum struct {
	Equation string `json:"equation,omitempty"` // Such as "bij,bjk->bik".
}

// Infer implements [Operator].
func (e Einsum) Infer(in []Info) ([]Info, error) {
	if err := arity(in, max(1, len(in)), math.MaxInt); err != nil {
		return nil, err
	}
	if err := multipliable(in); err != nil {
		return nil, err
	}
	eq, sizes, err := e.parse(in)
	if err != nil {
		return nil, err
	}
	shape := make(tensor.Shape, len(eq.Out))
	for axis, l := range eq.Out {
		shape[axis] = sizes[l]
	}
	return one(in[0].Type, shape), nil
}

// parse returns the equation, and the size of each label.
func (e Einsum) parse(in []Info) (einsum.Equation, map[einsum.Label]int, error) {
	if e.Equation == "" {
		return einsum.Equation{}, nil, attrErrorf("equation", "is required")
	}
	ranks := make([]int, len(in))
	for i, x := range in {
		ranks[i] = len(x.Shape)
	}
	eq, err := einsum.Parse(e.Equation, ranks)
	if err != nil {
		return eq, nil, attrErrorf("equation", "%v", err)
	}
	sizes := map[einsum.Label]int{}
	for i, labels := range eq.In {
		for axis, l := range labels {
			size, diagonal := in[i].Shape[axis], in[i].Shape[slices.Index(labels, l)]
			other, seen := sizes[l]
			switch {
			case size != diagonal:
				return eq, nil, fmt.Errorf("axis %q has sizes %d and %d in input %d, want one size", l, diagonal, size, i+1)
			case !seen || other == 1:
				sizes[l] = size
			case size != 1 && size != other:
				return eq, nil, fmt.Errorf("axis %q has sizes %d and %d, want equal sizes or 1", l, other, size)
			}
		}
	}
	return eq, sizes, nil
}

// Eval implements [Operator].
func (e Einsum) Eval(out, in []*tensor.Tensor) error {
	infos := make([]Info, len(in))
	for i, x := range in {
		infos[i].Shape = x.Shape()
	}
	eq, sizes, err := e.parse(infos)
	if err != nil {
		return err
	}
	summed := slices.DeleteFunc(eq.Labels(), func(l einsum.Label) bool { return slices.Contains(eq.Out, l) })
	terms := make(tensor.Shape, len(summed))
	for i, l := range summed {
		terms[i] = sizes[l]
	}
	if terms.Check() != nil {
		return fmt.Errorf("each output is a sum over %v terms, which is too many", terms)
	}

	strides := make([][]int, len(in))
	for i, x := range in {
		strides[i] = x.Shape().Strides()
	}
	// offset finds in input i the element at a row-major position among the given labels.
	offset := func(i int, labels []einsum.Label, shape tensor.Shape, position int) (at int) {
		for j, l := range slices.Backward(labels) {
			for axis, own := range eq.In[i] {
				if own == l && in[i].Shape()[axis] > 1 {
					at += position % shape[j] * strides[i][axis]
				}
			}
			position /= shape[j]
		}
		return at
	}
	y, starts := out[0], make([]int, len(in))
	for cell := range y.Len() {
		for i := range in {
			starts[i] = offset(i, eq.Out, y.Shape(), cell)
		}
		sum, whole := 0.0, int64(0)
		for term := range terms.Len() {
			product, wholeProduct := 1.0, int64(1)
			for i, x := range in {
				at := starts[i] + offset(i, summed, terms, term)
				product, wholeProduct = product*x.Float(at), wholeProduct*x.Int(at)
			}
			sum, whole = sum+product, whole+wholeProduct
		}
		if y.Type().IsFloat() {
			y.SetFloat(cell, sum)
		} else {
			y.SetInt(cell, whole)
		}
	}
	return nil
}
