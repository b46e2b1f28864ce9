package trace

import (
	"context"
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
)

// inputsOf warns of the model's inputs that a step reads, as those are never saved.
func (n *Network) inputsOf(s *Step) (causes []string) {
	for _, in := range n.Graph.Inputs {
		if slices.ContainsFunc(s.nodes, func(node *graph.Node) bool { return slices.Contains(node.In, in.Value) }) {
			causes = append(causes, fmt.Sprintf("it reads the input %q, so check also that the activations were saved from the same values", in.Name))
		}
	}
	return causes
}

// epsilons are those that frameworks and well-known models use, the commonest first.
var epsilons = []float64{1e-5, 1e-3, 1e-6, 1e-12, 1e-4, 2e-5, 1e-7, 1e-8, 1e-2, 0.1}

// checkEpsilon blames a norm in s if another epsilon comes far nearer to the saved tensor want. That is proof even
// where the variance is so large that the error stays under the step's limit.
func (n *Network) checkEpsilon(ctx context.Context, s *Step, in []*tensor.Tensor, fed tensors, want *tensor.Tensor) error {
	const (
		noise  = 1.5e-7 // A little more than a sound norm has in f32.
		better = 2.5
	)
	if !s.Own.comparable() || s.Own.Relative <= s.Limit && (s.Own.Relative <= noise || s.Limit >= limits[lowp.F32]) {
		return nil
	}
	for _, node := range s.nodes {
		written, least, best := node.Op, s.Own.Relative, 0.0
		if withEpsilon(written, 0) == nil {
			continue
		}
		for _, epsilon := range epsilons {
			node.Op = withEpsilon(written, epsilon)
			out, err := n.replay(ctx, []*graph.Value{s.value}, in, fed, false)
			if node.Op = written; err != nil {
				return err
			}
			if miss := gap(out[s.value], want); !miss.exceeds(s.Limit) && miss.Relative < least/better {
				least, best = miss.Relative, epsilon
			}
		}
		if best > 0 {
			s.Main, s.Cause = Layer{node.Name, n.Places[node.Name]}, []string{fmt.Sprintf("it would agree with epsilon: %g", best)}
			if s.Own.Relative <= s.Limit {
				s.Limit = least
			}
			break
		}
	}
	return nil
}

// withEpsilon returns a norm with another epsilon, or nil if o is no norm.
func withEpsilon(o op.Operator, epsilon float64) op.Operator {
	switch o := o.(type) {
	case op.BatchNorm:
		o.Epsilon = &epsilon
		return o
	case op.LayerNorm:
		o.Epsilon = &epsilon
		return o
	case op.RMSNorm:
		o.Epsilon = &epsilon
		return o
	case op.GroupNorm:
		o.Epsilon = &epsilon
		return o
	case op.InstanceNorm:
		o.Epsilon = &epsilon
		return o
	}
	return nil
}
