package cpu

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/kernels"
)

// storage is how a tensor lies in memory: as the levels of an int8 grid, as bf16, or if it is zero as f32.
type storage lowp.Grid

func (s storage) narrow() bool { return s.Format != "" }

func (s storage) dtype() tensor.DType {
	return map[lowp.Format]tensor.DType{"": tensor.F32, lowp.Int8: tensor.U8, lowp.BF16: tensor.BF16}[s.Format]
}

func (s storage) element() kernels.Element {
	switch s.Format {
	case lowp.Int8:
		return kernels.AsU8
	case lowp.BF16:
		return kernels.AsBF16
	}
	return kernels.AsF32
}

// step returns the value of one level.
func (s storage) step() float32 {
	if s.Format == lowp.Int8 {
		return s.Scale
	}
	return 1
}

// limits returns a clamp in steps, within what s holds.
func (s storage) limits(a activation) (low, high float32) {
	if s.Format != lowp.Int8 {
		return a.min, a.max
	}
	steps := func(x float32) float32 { return min(max(x*(1/s.Scale), float32(-s.Zero)), float32(255-s.Zero)) }
	return steps(a.min), steps(a.max)
}

// encode and decode are the slow forms of storing and loading.
func (s storage) encode(x *tensor.Tensor) *tensor.Tensor {
	if s.Format != lowp.Int8 {
		return x.Convert(s.dtype())
	}
	y := tensor.New(tensor.U8, x.Shape()...)
	for i, v := range tensor.Data[float32](x) {
		y.Bytes()[i] = lowp.Grid(s).Level(v)
	}
	return y
}

func (s storage) decode(x *tensor.Tensor) *tensor.Tensor {
	y := x.Convert(tensor.F32)
	if x.Type() == tensor.U8 {
		for i, level := range tensor.Data[float32](y) {
			tensor.Data[float32](y)[i] = (level - float32(s.Zero)) * s.Scale
		}
	}
	return y
}

// store narrows an f32 tensor, perhaps after a BatchNorm whose weights are its further inputs.
type store struct {
	storage
	before *normalised
}

func (s store) Infer(in []op.Info) ([]op.Info, error) {
	return []op.Info{{Type: s.dtype(), Shape: in[0].Shape}}, nil
}

func (s store) Eval(out, in []*tensor.Tensor) (err error) {
	x := in[0]
	if s.before != nil {
		if x, err = applyActivated(*s.before, nil, in); err != nil {
			return err
		}
	}
	copy(out[0].Bytes(), s.encode(x).Bytes())
	return nil
}

// load is the inverse of store.
type load struct{ storage }

func (load) Infer(in []op.Info) ([]op.Info, error) {
	return []op.Info{{Type: tensor.F32, Shape: in[0].Shape}}, nil
}

func (l load) Eval(out, in []*tensor.Tensor) error {
	copy(out[0].Bytes(), l.decode(in[0]).Bytes())
	return nil
}

// readsNarrow reports whether n is a layer whose kernels take a stored input.
func readsNarrow(n *graph.Node, set *kernels.Set) bool {
	l, ok := n.Op.(lowp.Layer)
	return ok && !l.PerRow && !n.Out[0].Late && problemOf(fused{core: l}, n.In[0].Opt().Shape, false).onDots(set)
}

// roundInputs makes explicit the rounding that a low-precision layer owes an input that is not on its grid.
func roundInputs(e *graph.Editor) {
	grids := lowp.Grids(e.Graph)
	for n, l := range graph.Find[lowp.Layer](e.Graph) {
		if x := n.In[0]; !l.PerRow && !x.Late && grids[x] != l.Input {
			rounded := e.Insert(n, lowp.Round(l.Input), x)
			e.Divert(x, rounded.Out[0], func(reader *graph.Node) bool { return reader == n })
		}
	}
}

// storeNarrow rewrites round(x) to load(store(x)), and moves each load down to the readers that need floats.
// Layers and their residuals later drop the loads before them, and take in the stores after them.
func storeNarrow(set *kernels.Set) func(*graph.Editor) {
	return func(e *graph.Editor) {
		wanted := map[*graph.Value]bool{}
		for _, n := range slices.Backward(e.Nodes) {
			if readsNarrow(n, set) {
				wanted[n.In[0]] = true
			}
			for _, v := range lowp.Picks(n) {
				wanted[v] = wanted[v] || slices.ContainsFunc(n.Out, func(y *graph.Value) bool { return wanted[y] })
			}
		}
		for _, n := range slices.Clone(e.Nodes) {
			if r, ok := n.Op.(lowp.Round); ok && !n.Out[0].Late && (r.Format == lowp.Int8 || r.Format == lowp.BF16 && wanted[n.Out[0]]) {
				loadInstead(e, n.Out[0], e.Insert(n, store{storage: storage(r)}, n.In[0]).Out[0], load{storage(r)})
			} else if lowp.Picks(n) != nil && !n.Out[0].Late {
				pickNarrow(e, n)
			}
		}
	}
}

// loadInstead replaces v by a load. That does the work of no layer, so a reader that drops it is credited with none.
func loadInstead(e *graph.Editor, v, stored *graph.Value, l load) {
	e.Rewrite(v, stored.Node, l, stored).Layers = nil
}

// pickNarrow rewrites pick(load(x)...) to load(pick(x...)).
func pickNarrow(e *graph.Editor, n *graph.Node) {
	in := slices.Clone(n.In)
	_, first, _ := graph.Producer[load](in[0])
	for i, v := range lowp.Picks(n) {
		src, l, ok := graph.Producer[load](v)
		if !ok || l != first {
			return
		}
		in[i] = src.In[0]
	}
	if _, pool := n.Op.(op.MaxPool); pool && (first.Format != lowp.Int8 || in[0].Dims[1].Size == 0 || in[0].Dims[1].Size%4 != 0) {
		return
	}
	narrow := e.Insert(n, n.Op, in...)
	for i, y := range n.Out {
		if e.Uses(y) > 0 {
			loadInstead(e, y, narrow.Out[i], first)
		}
	}
}

// storedInput returns the stored form of a layer's input.
func storedInput(e *graph.Editor, n *graph.Node, s storage) *graph.Value {
	if src, l, ok := graph.Producer[load](n.In[0]); ok && l.storage == s {
		return src.In[0]
	}
	return e.Insert(n, store{storage: s}, n.In[0]).Out[0]
}

// fuseStores has a layer on dot-product kernels, or a BatchNorm, write the narrow tensor itself.
func fuseStores(set *kernels.Set) func(*graph.Editor) {
	return func(e *graph.Editor) {
		for n, s := range graph.Find[store](e.Graph) {
			src := n.In[0].Node
			if src == nil || e.Uses(n.In[0]) != 1 {
				continue
			}
			switch o := src.Op.(type) {
			case fused:
				if p := optProblem(src, o); p.onDots(set) && p.format == s.Format {
					o.output = s.storage
					e.Rewrite(n.Out[0], src, o, src.In...)
				}
			case normalised:
				e.Rewrite(n.Out[0], src, store{s.storage, &o}, src.In...)
			case op.BatchNorm:
				if !slices.ContainsFunc(src.In[1:], varies) {
					e.Rewrite(n.Out[0], src, store{s.storage, &normalised{norm: o}}, src.In...)
				}
			}
		}
	}
}
