// Package trace finds the layer at which two runs of a network part.
//
// Each step gets two figures. Its error compares the two runs. Its own error comes from a replay, which feeds
// the step the other run's inputs, so that nothing is inherited. Only the second can blame a layer.
package trace

import (
	"slices"

	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
)

// Network is a model as the user wrote it.
type Network struct {
	Graph  *graph.Graph      // Not simplified.
	Places map[string]Place  // By the full name of a layer or a group.
	Groups map[string]string // From a group's full name to the name of the tensor that it gives.

	Threads  int                   // 0 for all cores.
	Progress func(done, total int) // If set, it hears of each layer on the slow reference.
}

// Place is where a layer comes from.
type Place struct {
	Pos  string // "file:line:column".
	Node string // Its name in the ONNX file, if any.
}

// Layer is one of the user's layers or groups.
type Layer struct {
	Name string
	Place
}

// Step is the layers between one tensor that is compared and those before it.
type Step struct {
	Layers []Layer     // In running order, without those that only prepare constants.
	Main   Layer       // The one that most likely bears the blame.
	Format lowp.Format // The coarsest that it uses.

	Error Gap
	Own   Gap
	Limit float64 // The most of Own that rounding explains.
	State State
	Cause []string // What is known of the reason.

	value  *graph.Value // In the network as written.
	nodes  []*graph.Node
	inputs []*Step
}

// State is the verdict on a step.
type State int

// The states.
const (
	Sound    State = iota
	Noisy          // It is over its limit, but in a low format, and the outputs are good enough.
	Diverges       // It is over its limit.
	Inherits       // It adds little, but follows a step that diverges, and its error shows that.
	Lost           // It reads NaN or infinities, so its own error is unknown.
)

// Report is a trace.
type Report struct {
	Against string
	Steps   []*Step // In running order.
	Notes   []string
}

// First returns the first step that diverges, or nil.
func (r *Report) First() *Step {
	if i := slices.IndexFunc(r.Steps, func(s *Step) bool { return s.State == Diverges }); i >= 0 {
		return r.Steps[i]
	}
	return nil
}

// judge sets each step's state, unless it is Lost. With lenient, no finite error in a low format diverges.
func (r *Report) judge(lenient bool) {
	tainted := map[*Step]bool{}
	for _, s := range r.Steps {
		tainted[s] = slices.ContainsFunc(s.inputs, func(in *Step) bool { return tainted[in] })
		switch over := s.Own.exceeds(s.Limit); {
		case s.State == Lost:
		case over && lenient && s.Format.Low() && s.Own.comparable():
			s.State = Noisy
		case over:
			s.State, tainted[s] = Diverges, true
		case tainted[s] && s.Error.exceeds(2*s.Own.Relative):
			s.State = Inherits
		}
	}
}
