package cpu

import (
	"fmt"
	"maps"
	"slices"

	"github.com/kiln-engine/kiln/internal/bytesize"
	"github.com/kiln-engine/kiln/internal/graph"
)

// A node's workspace is the memory that its lowering asks the planner for, less its inputs and outputs in
// whichever layouts. So no tactic and no operator has to declare what it needs.
//
// The methods here lend the layers other tactics for a while, so nothing else may be using the program.

// WorkspaceError says that a layer cannot run within the limit.
type WorkspaceError struct {
	Layer       string
	Need, Limit int64
	Threads     int
	Sizes       graph.Sizes // At which it needs that much.
}

func (e *WorkspaceError) Error() string {
	where := fmt.Sprint("threads = ", e.Threads)
	if len(e.Sizes) > 0 {
		where += ", " + e.Sizes.String()
	}
	return fmt.Sprintf("layer %q needs %s of workspace (%s), but the limit is %s",
		e.Layer, bytesize.Format(e.Need), where, bytesize.Format(e.Limit))
}

// Candidates lists, for each layer's signature and in the order of [Tactics], the tactics that need at most
// limit bytes on so many threads. A limit of 0 is none. It fails if any node is left with no way to run.
func (p *Program) Candidates(limit int64, threads int) (map[string][]string, error) {
	return p.fitting(limit, threads, false)
}

// Defaults returns the first of each signature's Candidates, as choices for Pack.
func (p *Program) Defaults(limit int64, threads int) (map[string]string, error) {
	lists, err := p.fitting(limit, threads, true)
	choices := map[string]string{}
	for signature, names := range lists {
		choices[signature] = names[0]
	}
	return choices, err
}

// CheckWorkspace reports a node of a packed program that needs more than limit bytes on so many threads.
func (p *Program) CheckWorkspace(limit int64, threads int) error {
	s, err := newSurvey(p, limit, threads)
	if err != nil {
		return err
	}
	return s.check(p.graph.Nodes)
}

func (p *Program) fitting(limit int64, threads int, firstOnly bool) (map[string][]string, error) {
	var signatures []string // In the graph's order.
	alike := map[string][]*layer{}
	for _, l := range p.layers {
		signature := l.problem.String()
		if alike[signature] == nil {
			signatures = append(signatures, signature)
		}
		alike[signature] = append(alike[signature], l)
		defer func(was layer) { *l = was }(*l)
		l.tactic, l.packed = l.problem.tactics(p.set)[0], []float32{}
	}
	s, err := newSurvey(p, limit, threads)
	if err != nil {
		return nil, err
	}
	if err := s.check(slices.DeleteFunc(slices.Clone(p.graph.Nodes), func(n *graph.Node) bool { return p.byNode[n] != nil })); err != nil {
		return nil, err
	}
	lists := map[string][]string{}
	for _, signature := range signatures {
		if lists[signature], err = s.admit(alike[signature], alike[signature][0].problem.tactics(p.set), firstOnly); err != nil {
			return nil, err
		}
	}
	return lists, nil
}

// survey holds a program's finished planners, one for each of the sizes at which the limit is checked.
type survey struct {
	limit    int64
	planners []*planner
}

func newSurvey(p *Program, limit int64, threads int) (*survey, error) {
	s := &survey{limit: limit}
	if limit == 0 {
		return s, nil
	}
	for _, sizes := range slices.CompactFunc([]graph.Sizes{p.graph.Max(), p.graph.Opt(), p.graph.Min()}, maps.Equal) {
		whole, err := planGraph(p, sizes, threads)
		if err != nil {
			return nil, err
		}
		s.planners = append(s.planners, whole)
	}
	return s, nil
}

// admit returns those of the tactics with which all the layers fit. They share a signature, and so a tactic,
// but may differ at other sizes than opt.
func (s *survey) admit(layers []*layer, tactics []tactic, firstOnly bool) (names []string, err error) {
	var least *WorkspaceError
	for _, t := range tactics {
		var nodes []*graph.Node
		for _, l := range layers {
			l.tactic, nodes = t, append(nodes, l.node)
		}
		switch excess, err := s.excess(nodes); {
		case err != nil:
			return nil, err
		case excess == nil && firstOnly:
			return []string{t.String()}, nil
		case excess == nil:
			names = append(names, t.String())
		case least == nil || excess.Need < least.Need:
			least = excess
		}
	}
	if names == nil {
		return nil, least
	}
	return names, nil
}

func (s *survey) check(nodes []*graph.Node) error {
	excess, err := s.excess(nodes)
	if excess != nil {
		return excess
	}
	return err
}

// excess returns the greatest need among the nodes, if it is above the limit.
func (s *survey) excess(nodes []*graph.Node) (worst *WorkspaceError, err error) {
	for _, whole := range s.planners {
		for _, n := range nodes {
			need, err := whole.workspace(n)
			if err != nil {
				return nil, err
			}
			if need > s.limit && (worst == nil || need > worst.Need) {
				worst = &WorkspaceError{Layer: n.Name, Need: need, Limit: s.limit, Threads: whole.threads, Sizes: whole.sizes}
			}
		}
	}
	return worst, nil
}

// workspace plans n again, by itself, on its inputs as p left them, and returns the bytes that its temporary
// buffers span. It spoils p's plan for running.
func (p *planner) workspace(n *graph.Node) (int64, error) {
	alone := *p
	alone.plan, alone.values, alone.homes, alone.buffers = &plan{threads: p.threads}, map[*graph.Value]*planned{}, nil, nil
	for _, v := range n.In {
		if v != nil {
			value := *p.value(v)
			value.views = slices.Clone(value.views)
			alone.values[v] = &value
		}
	}
	if alone.add(n); alone.err != nil {
		return 0, alone.err
	}
	temporary := alone.buffers
	for _, v := range slices.Concat(n.In, n.Out) {
		if value := alone.values[v]; value != nil {
			for _, at := range value.views {
				temporary = slices.DeleteFunc(temporary, func(b *buffer) bool { return b == at.buffer })
			}
		}
	}
	return int64(place(temporary)), nil
}
