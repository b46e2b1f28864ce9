package accuracy

import (
	"context"
	"errors"
	"fmt"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// Reference computes the right outputs, by name, for an engine's inputs, by name.
type Reference func(ctx context.Context, inputs map[string]*tensor.Tensor) (map[string]*tensor.Tensor, error)

// SlowReference runs g on the operators' references. Give it the graph as the user defined it, so that the
// passes are judged along with the kernels. If progress is not nil, it hears of each layer.
func SlowReference(g *graph.Graph, progress func(done, total int)) Reference {
	return func(ctx context.Context, inputs map[string]*tensor.Tensor) (outputs map[string]*tensor.Tensor, err error) {
		// Graph.Reference takes no context, so the observer unwinds it.
		stop := errors.New("stop")
		defer func() {
			if r := recover(); r == stop {
				err = ctx.Err()
			} else if r != nil {
				panic(r)
			}
		}()
		in := make([]*tensor.Tensor, len(g.Inputs))
		for i, port := range g.Inputs {
			in[i] = inputs[port.Name]
		}
		done := 0
		out, err := g.Reference(in, func(*graph.Node, []*tensor.Tensor) {
			if ctx.Err() != nil {
				panic(stop)
			}
			if done++; progress != nil {
				progress(done, len(g.Nodes))
			}
		})
		if err != nil {
			return nil, fmt.Errorf("slow reference: %w", err)
		}
		outputs = map[string]*tensor.Tensor{}
		for i, port := range g.Outputs {
			outputs[port.Name] = out[i]
		}
		return outputs, nil
	}
}
