package lowp

import (
	"errors"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

func init() { op.Register("_round", Round{}) }

// Round moves each element of an f32 tensor to the nearest value of a grid.
type Round Grid

// Infer implements [op.Operator].
func (r Round) Infer(in []op.Info) ([]op.Info, error) {
	if len(in) != 1 || in[0].Type != tensor.F32 {
		return nil, errors.New("want one f32 input")
	}
	return []op.Info{{Type: tensor.F32, Shape: in[0].Shape}}, Grid(r).Check()
}

// Eval implements [op.Operator].
func (r Round) Eval(out, in []*tensor.Tensor) error {
	Grid(r).Round(tensor.Data[float32](out[0]), tensor.Data[float32](in[0]))
	return nil
}

// Picks returns the inputs of n if each element of its outputs is one of theirs, chosen by position or as a
// maximum. Such a node gives the same result whether its inputs or its outputs are rounded.
func Picks(n *graph.Node) []*graph.Value {
	switch o := n.Op.(type) {
	case op.Concat:
		return n.In
	case op.MaxPool:
		if o.Indices == "" {
			return n.In[:1]
		}
	case op.Resize:
		if (o.Mode == "" || o.Mode == "nearest") && o.Coordinates != "crop" {
			return n.In[:1]
		}
	case op.Flatten, op.Reshape, op.Squeeze, op.Unsqueeze, op.Transpose, op.Slice, op.Split:
		return n.In[:1]
	}
	return nil
}

// Grids returns the grid of each value of g that lies on one.
func Grids(g *graph.Graph) map[*graph.Value]Grid {
	grids := map[*graph.Value]Grid{}
	for _, n := range g.Nodes {
		round, rounded := n.Op.(Round)
		grid := Grid(round)
		for i, v := range Picks(n) {
			if i == 0 {
				grid, rounded = grids[v]
			}
			rounded = rounded && grids[v] == grid
		}
		for i := 0; rounded && i < len(n.Out); i++ {
			grids[n.Out[i]] = grid
		}
	}
	return grids
}
