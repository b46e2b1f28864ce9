package cpu

import (
	"slices"
	"sync"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/recurrent"
)

// splitRecurrent rewrites each layer of a recurrent stack to a dense layer for each direction, which multiplies
// the inputs of all the steps at once, and a scan, which does what must wait for the step before.
func splitRecurrent(e *graph.Editor) {
	for n, o := range graph.Find[op.Operator](e.Graph) {
		r, ok := o.(recurrent.Operator)
		if !ok || e.Dead(n) || n.Out[0].Late || n.Out[0].Type != tensor.F32 {
			continue
		}
		s := r.Recurrence()
		lengths, x, finals := n.Input(s.LengthsInput()), n.In[0], make([][]*graph.Value, s.States())
		if lengths != nil && lengths.Type != tensor.I64 {
			lengths = e.Insert(n, op.Cast{To: tensor.I64}, lengths).Out[0]
		}
		for layer := range s.Layers {
			in := make([]*graph.Value, s.WeightInput(1, 0, 0))
			for i := range s.States() {
				if in[1+i] = n.Input(1 + i); in[1+i] != nil && s.Layers > 1 {
					own := op.Slice{Start: tensor.DimsOf(layer * s.Directions()), End: tensor.DimsOf((layer + 1) * s.Directions())}
					in[1+i] = e.Insert(n, own, in[1+i]).Out[0]
				}
			}
			for i := s.WeightInput(0, 0, 0); i < len(in); i++ {
				in[i] = n.Input(i + s.WeightInput(layer, 0, 0) - s.WeightInput(0, 0, 0))
			}
			for direction := range s.Directions() {
				weight, bias := s.WeightInput(0, direction, recurrent.InputWeight), s.WeightInput(0, direction, recurrent.InputBias)
				in[weight], in[bias] = e.Insert(n, op.Dense{Units: s.Rows()}, x, in[weight], in[bias]).Out[0], nil
			}
			in[0], in[s.LengthsInput()] = in[s.WeightInput(0, 0, recurrent.InputWeight)], lengths
			out := e.Insert(n, scan{oneLayer(o), new(scanWeights)}, in...).Out
			x = out[0]
			for i := range finals {
				finals[i] = append(finals[i], out[1+i])
			}
		}
		results := []*graph.Value{x}
		for _, parts := range finals {
			if len(parts) > 1 {
				parts = e.Insert(n, op.Concat{}, parts...).Out
			}
			results = append(results, parts[0])
		}
		for i, v := range n.Out {
			e.Replace(v, results[i])
		}
	}
}

// oneLayer returns a recurrent operator as a single layer, which takes each bias or not.
func oneLayer(o op.Operator) op.Operator {
	switch o := o.(type) {
	case op.RNN:
		o.NumLayers, o.Bias = 1, nil
		return o
	case op.GRU:
		o.NumLayers, o.Bias = 1, nil
		return o
	case op.LSTM:
		o.NumLayers, o.Bias = 1, nil
		return o
	}
	return o
}

// scan is one recurrent layer, given the product of its input in the place of each weight_ih. It is defined as
// the layer whose input is those products side by side, and whose weight_ih picks its own.
type scan struct {
	layer   op.Operator
	weights *scanWeights
}

func (s scan) spec() recurrent.Spec { return s.layer.(recurrent.Operator).Recurrence() }

func (s scan) Infer(in []op.Info) ([]op.Info, error) {
	spec, in := s.spec(), slices.Clone(in)
	features := spec.Directions() * spec.Rows()
	in[0] = op.Info{Type: tensor.F32, Shape: tensor.Shape{in[0].Shape[0], in[0].Shape[1], features}}
	for direction := range spec.Directions() {
		in[spec.WeightInput(0, direction, recurrent.InputWeight)] = op.Info{Type: tensor.F32, Shape: tensor.Shape{spec.Rows(), features}}
	}
	return s.layer.Infer(in)
}

func (s scan) Eval(out, in []*tensor.Tensor) error {
	spec, in := s.spec(), slices.Clone(in)
	features := spec.Directions() * spec.Rows()
	var products []*tensor.Tensor
	for direction := range spec.Directions() {
		at, pick := spec.WeightInput(0, direction, recurrent.InputWeight), tensor.New(tensor.F32, spec.Rows(), features)
		for row := range spec.Rows() {
			pick.SetFloat(row*features+direction*spec.Rows()+row, 1)
		}
		products, in[at] = append(products, in[at]), pick
	}
	joined, err := graph.Apply(op.Concat{Axis: 2}, products)
	if err != nil {
		return err
	}
	in[0] = joined[0]
	return s.layer.Eval(out, in)
}

// scanWeights holds a scan's constant weights, packed once for all its plans.
type scanWeights struct {
	once   sync.Once
	packed []float32
	err    error
}
