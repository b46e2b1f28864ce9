package retype

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
)

// A low-precision node needs its input on a grid. Rounding as early as possible, right after the layer that
// computes the tensor, lets a back end keep it narrow from there on: through pools, concatenations and residuals.

// site is a tensor in a format.
type site struct {
	*graph.Value
	format lowp.Format
}

// member is a tensor of a region: a set of tensors that share one grid, as some are picked from others.
type member struct {
	site
	parent  *member       // Towards the one that stands for the region.
	source  bool          // It is rounded. Otherwise it is picked from other members.
	shared  bool          // Every reader that does not object takes the rounded tensor.
	result  bool          // Its producer's format demands the rounding, so there is no objecting.
	readers []*graph.Node // Those that need it rounded.
}

func (m *member) region() *member {
	for m.parent != nil {
		if m.parent.parent != nil {
			m.parent = m.parent.parent
		}
		m = m.parent
	}
	return m
}

func (m *member) join(other *member) {
	if a, b := m.region(), other.region(); a != b {
		b.parent = a
	}
}

// survey says where a graph has to be rounded.
type survey struct {
	*graph.Editor
	Scales
	rounded map[*graph.Value]lowp.Grid   // Before the rewrite, as in a quantisation-aware model.
	ends    map[*graph.Value]lowp.Format // The last tensors of the chains that back ends fuse into one layer.
	chained map[*graph.Node]bool         // The nodes of those chains, but for the first.
	narrow  map[site]bool                // What picksNarrow has found.
	members map[site]*member
	order   []*member
}

func formatOf(n *graph.Node) lowp.Format { return lowp.Format(n.Precision) }

// pending reports whether n is still to be rewritten.
func pending(n *graph.Node) bool {
	switch n.Op.(type) {
	case lowp.Layer, lowp.Round:
		return false
	}
	return formatOf(n).Low()
}

func newSurvey(g *graph.Graph, scales Scales) *survey {
	s := &survey{
		Editor: graph.Edit(g), Scales: scales, rounded: lowp.Grids(g), ends: map[*graph.Value]lowp.Format{},
		chained: map[*graph.Node]bool{}, narrow: map[site]bool{}, members: map[site]*member{},
	}
	for _, n := range g.Nodes {
		if pending(n) && packable(n) {
			s.ends[s.chainEnd(n)] = formatOf(n)
		}
	}
	for _, n := range g.Nodes {
		if !pending(n) || tableOf(n) >= 0 {
			continue
		}
		format, in := formatOf(n), n.In
		if packable(n) {
			in = in[:1]
		}
		for _, v := range in {
			inChain := s.chained[n] && v != nil && v.Node != nil && s.SoleReader(v) == n && (s.chained[v.Node] || packable(v.Node))
			if isF32(v) && !inChain && !s.perRow(n) {
				s.want(site{v, format}, n)
			}
		}
		for _, v := range n.Out {
			if isF32(v) && !packable(n) && !s.chained[n] && lowp.Picks(n) == nil {
				s.keep(site{v, format})
			}
		}
	}
	for _, n := range g.Nodes { // f16 has a small range, so its results must show where they leave it.
		if v := n.Out[0]; s.ends[v] == lowp.F16 || s.ends[v] == lowp.BF16 && s.chained[n] && pending(n) {
			s.keep(site{v, s.ends[v]})
		}
	}
	return s
}

// perRow reports whether n finds a scale for each token as it runs.
func (s *survey) perRow(n *graph.Node) bool {
	_, dense := n.Op.(op.Dense)
	return dense && formatOf(n) == lowp.Int8 && !s.PerTensor && len(n.In[0].Dims) >= 3 && s.rounded[n.In[0]].Format != lowp.Int8
}

// objects reports whether n must not read a tensor that is rounded to f for another's sake.
func objects(n *graph.Node, f lowp.Format) bool { return n.Precision != "" && formatOf(n) != f }

// chainEnd follows a layer through the residual and the activation that alone read it.
func (s *survey) chainEnd(layer *graph.Node) *graph.Value {
	v := layer.Out[0]
	for _, joins := range []func(*graph.Node) bool{isResidual, isActivation} {
		if n := s.SoleReader(v); n != nil && !s.chained[n] && !objects(n, formatOf(layer)) && isF32(n.Out[0]) && joins(n) {
			s.chained[n], v = true, n.Out[0]
		}
	}
	return v
}

func isResidual(n *graph.Node) bool {
	o, _ := n.Op.(op.Binary)
	return o == op.Add && len(n.In) == 2 && n.In[0].SameShape(n.In[1])
}

func isActivation(n *graph.Node) bool {
	switch n.Op.(type) {
	case op.Unary, op.Clip, op.GELU, op.LeakyReLU, op.HardSigmoid, op.ELU, op.SELU, op.CELU:
		return len(n.In) == 1
	}
	return false
}

// keep has a node's result rounded for everything that reads it.
func (s *survey) keep(at site) {
	m := s.want(at, nil)
	m.shared, m.result = true, true
}

// want has a tensor rounded for a reader.
func (s *survey) want(at site, reader *graph.Node) *member {
	m := s.members[at]
	if m == nil {
		m = &member{site: at}
		s.members[at], s.order = m, append(s.order, m)
		switch {
		case s.rounded[at.Value].Format == at.format:
		case s.picksNarrow(at):
			m.shared = true
			for _, v := range lowp.Picks(at.Node) {
				m.join(s.want(site{v, at.format}, at.Node))
			}
			for _, v := range at.Node.Out { // The other parts of a split are rounded with this one.
				m.join(s.want(site{v, at.format}, nil))
			}
		default:
			m.source, m.shared = true, s.ends[at.Value] == at.format
		}
	}
	if reader != nil {
		m.readers = append(m.readers, reader)
	}
	return m
}

// picksNarrow reports whether a tensor is picked from some layer's result in that format, by a node whose
// inputs can be rounded without anyone minding.
func (s *survey) picksNarrow(at site) bool {
	n := at.Node
	if n == nil || at.Late || lowp.Picks(n) == nil || objects(n, at.format) {
		return false
	}
	if formatOf(n) == at.format {
		return true
	}
	if _, pool := n.Op.(op.MaxPool); pool && at.format != lowp.Int8 {
		return false // Only bytes are pooled as they are.
	}
	found, ok := s.narrow[at]
	if !ok {
		minds := func(v *graph.Value) bool {
			return s.Uses(v) > len(s.Readers(v)) || slices.ContainsFunc(s.Readers(v), func(r *graph.Node) bool { return objects(r, at.format) })
		}
		in := lowp.Picks(n)
		found = !slices.ContainsFunc(n.Out, minds) &&
			!slices.ContainsFunc(in, func(v *graph.Value) bool { return s.rounded[v].Format != "" }) &&
			slices.ContainsFunc(in, func(v *graph.Value) bool { return s.ends[v] == at.format || s.picksNarrow(site{v, at.format}) })
		s.narrow[at] = found
	}
	return found
}
