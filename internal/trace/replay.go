package trace

import (
	"context"
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/accuracy"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/observe"
)

// tensors holds the contents of values of the network as written.
type tensors map[*graph.Value]*tensor.Tensor

// computed lists the outputs of g's nodes, in running order.
func computed(g *graph.Graph) (values []*graph.Value) {
	for _, n := range g.Nodes {
		values = append(values, n.Out...)
	}
	return values
}

// replay computes the wanted values in f32. A layer that reads a value in fed gets that tensor, and not what the
// layer before it computes.
func (n *Network) replay(ctx context.Context, wanted []*graph.Value, in []*tensor.Tensor, fed tensors, slow bool) (tensors, error) {
	sizes, err := n.Graph.Match(in)
	if err != nil {
		return nil, err
	}
	g, in := n.Graph.Clone(), slices.Clone(in)
	for i, r := range g.Ranges { // The tensors that are fed have one shape.
		if size, ok := sizes[r.Name]; ok {
			g.Ranges[i].Min, g.Ranges[i].Opt, g.Ranges[i].Max = size, size, size
		}
	}
	copies, cuts := map[*graph.Value]*graph.Value{}, map[*graph.Value]*graph.Value{}
	cloned := computed(g)
	for i, v := range computed(n.Graph) {
		copies[v] = cloned[i]
		// A size that inference knows has to stay known, or the shapes after it would not be.
		if t := fed[v]; t != nil && v.Opt().Value == nil {
			dims := make(tensor.Dims, len(t.Shape()))
			for axis, size := range t.Shape() {
				dims[axis].Size = size
			}
			cut := &graph.Value{Name: fmt.Sprint("\x00", i), Type: t.Type(), Dims: dims}
			cuts[cloned[i]], g.Inputs, in = cut, append(g.Inputs, &graph.Input{Value: cut}), append(in, t)
		}
	}
	for _, node := range g.Nodes {
		node.Precision = ""
		for i, v := range node.In {
			if cut := cuts[v]; cut != nil {
				node.In[i] = cut
			}
		}
	}
	g.Outputs, g.Nesting = nil, nil
	for i, v := range wanted {
		g.Outputs = append(g.Outputs, &graph.Output{Name: fmt.Sprint(i), Value: copies[v]})
	}
	graph.Edit(g).Done()
	if err := g.Check(); err != nil {
		return nil, fmt.Errorf("replaying the layers: %w", err)
	}
	out, err := n.run(ctx, g, in, slow)
	if err != nil {
		return nil, err
	}
	results := tensors{}
	for i, v := range wanted {
		results[v] = out[i]
	}
	return results, nil
}

func (n *Network) run(ctx context.Context, g *graph.Graph, in []*tensor.Tensor, slow bool) ([]*tensor.Tensor, error) {
	if slow {
		return accuracy.RunSlowly(ctx, g, in, n.Progress)
	}
	out, _, err := n.observe(ctx, g, nil, in)
	return out, err
}

func (n *Network) observe(ctx context.Context, g *graph.Graph, values []*graph.Value, in []*tensor.Tensor) (outputs, seen []*tensor.Tensor, err error) {
	runner, err := observe.New(g, values, n.Threads)
	if err != nil {
		return nil, nil, err
	}
	return runner.Run(ctx, in)
}
