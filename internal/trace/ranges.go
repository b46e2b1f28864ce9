package trace

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
)

// outOfRange describes the tensors and weights that the given nodes round to a grid that does not suit them.
func (n *Network) outOfRange(ctx context.Context, engine *graph.Graph, nodes []*graph.Node, names map[*graph.Value]string, in []*tensor.Tensor) (causes []string, err error) {
	var rounds []*graph.Node
	var before []*graph.Value
	for _, node := range slices.Backward(nodes) {
		if _, ok := node.Op.(lowp.Round); ok {
			rounds, before = append(rounds, node), append(before, node.In[0])
		}
		if layer, ok := node.Op.(lowp.Layer); ok && layer.Input.Format == lowp.F16 {
			weight, err := node.In[1].Const.Peek()
			if err != nil {
				return nil, err
			}
			if slices.ContainsFunc(floats(weight), func(w float32) bool { return math.IsInf(float64(w), 0) }) {
				causes = append(causes, fmt.Sprintf("the weight of %q overflows f16, which ends at %v", node.Name, lowp.F16.Largest()))
			}
		}
	}
	if rounds == nil {
		return causes, nil
	}
	_, seen, err := n.observe(ctx, engine, before, in)
	if err != nil {
		return nil, err
	}
	for i, node := range rounds {
		name := before[i].Name
		for _, v := range []*graph.Value{node.Out[0], before[i]} {
			if names[v] != "" {
				name = names[v]
			}
		}
		if cause := misfit(name, floats(seen[i]), lowp.Grid(node.Op.(lowp.Round))); cause != "" {
			causes = append(causes, cause)
		}
	}
	return causes, nil
}

func misfit(name string, values []float32, grid lowp.Grid) string {
	high, slack := grid.Format.Largest(), 0.0
	if grid.Format.Scaled() {
		high *= float64(grid.Scale)
	}
	low := -high
	if scale := float64(grid.Scale); grid.Format == lowp.Int8 {
		low, high, slack = float64(-grid.Zero)*scale, float64(255-grid.Zero)*scale, scale/2
	}
	var least, most, squares float64
	outside := 0
	for _, v := range values {
		if x := float64(v); finite(x) {
			least, most, squares = min(least, x), max(most, x), squares+x*x
			if x < low-slack || x > high+slack {
				outside++
			}
		}
	}
	typical := math.Sqrt(squares / float64(max(len(values), 1)))
	switch {
	case outside > 0 && !grid.Format.Scaled():
		return fmt.Sprintf("%q overflows %s, which ends at %.5g: it reaches %.3g, and %d of %d values are too large",
			name, grid.Format, high, max(most, -least), outside, len(values))
	case grid.Format == lowp.Int8 && typical > 0 && typical < 4*float64(grid.Scale):
		return fmt.Sprintf("the int8 range of %q, %.3g to %.3g, is too wide: a level is %.3g, and a typical value %.3g",
			name, low, high, grid.Scale, typical)
	case outside > 0:
		return fmt.Sprintf("the %s range of %q, %.3g to %.3g, clips %d of %d values: they run from %.3g to %.3g",
			grid.Format, name, low, high, outside, len(values), least, most)
	case grid.Format == lowp.F16 && typical > 0 && typical < 1e-5:
		return fmt.Sprintf("%q underflows f16: a typical value is %.3g", name, typical)
	}
	return ""
}
