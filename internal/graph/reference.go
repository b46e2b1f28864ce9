package graph

import (
	"fmt"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Reference runs g on the operators' slow references. If observe is not nil, it sees each node's outputs.
func (g *Graph) Reference(inputs []*tensor.Tensor, observe func(*Node, []*tensor.Tensor)) ([]*tensor.Tensor, error) {
	sizes, err := g.Match(inputs)
	if err != nil {
		return nil, err
	}
	values, uses := map[*Value]*tensor.Tensor{}, map[*Value]int{}
	for i, in := range g.Inputs {
		values[in.Value] = inputs[i]
	}
	for _, n := range g.Nodes {
		for _, v := range n.In {
			uses[v]++
		}
	}
	results := make([]*Value, len(g.Outputs))
	for i, out := range g.Outputs {
		results[i] = out.Value
		uses[out.Value]++
	}
	take := func(list []*Value) (tensors []*tensor.Tensor, err error) {
		for _, v := range list {
			t := values[v]
			if v != nil && v.Const != nil {
				if t, err = v.Const.Peek(); err != nil {
					return nil, err
				}
			}
			if uses[v]--; uses[v] == 0 {
				delete(values, v)
			}
			tensors = append(tensors, t)
		}
		return tensors, nil
	}
	for _, n := range g.Nodes {
		in, err := take(n.In)
		if err != nil {
			return nil, err
		}
		out, err := n.Apply(sizes, in)
		if err != nil {
			return nil, err
		}
		for i, v := range n.Out {
			values[v] = out[i]
		}
		if observe != nil {
			observe(n, out)
		}
	}
	return take(results)
}

// Apply runs n's reference on tensors. Its errors name the layer.
func (n *Node) Apply(sizes Sizes, in []*tensor.Tensor) ([]*tensor.Tensor, error) {
	o, err := sizes.Bind(n.Op)
	var out []*tensor.Tensor
	if err == nil {
		out, err = Apply(o, in)
	}
	if err == nil && len(out) < len(n.Out) {
		err = fmt.Errorf("has %d outputs, but %d are read", len(out), len(n.Out))
	}
	if err != nil {
		return nil, fmt.Errorf("layer %q: %w", n.Name, err)
	}
	return out, nil
}
