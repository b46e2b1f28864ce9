package cpu

import (
	"fmt"

	"github.com/kiln-engine/kiln/kernels"
)

// tactic is one way to run a layer. It is chosen at the opt sizes, and must work at every other.
type tactic interface {
	// String names the kernel and how work is split, in timing caches and profiles.
	String() string
	// size returns the number of floats that pack writes.
	size(p problem) int
	// pack lays out a weight of filters x channels/groups x taps, and a bias, in dst, which is zeroed.
	pack(dst []float32, p problem, weight, bias []float32)
	// plan adds the layer's steps.
	plan(p *planner, t *task)
}

// split says what a layer's chunks have to themselves.
type split string

const (
	byPixels  split = "pixels"  // Every worker reads all the weights.
	byFilters split = "filters" // Every worker reads all the input.
)

// tactics lists the candidates. The first is what to use when nothing is timed.
func (p problem) tactics(set *kernels.Set) []tactic {
	if p.depthwise() {
		return []tactic{depthwise{set}}
	}
	splits := []split{byPixels, byFilters}
	if p.filters*p.depth() > p.batch*p.window.In().Len()*p.channels {
		splits = []split{byFilters, byPixels}
	}
	if p.pixels() < 16 {
		splits = []split{byFilters}
	}
	var list []tactic
	for _, t := range tilesFor(set, p.filters/p.groups) {
		for _, s := range splits {
			list = append(list, direct{t, s})
		}
	}
	best, others := winogradTactics(p, set)
	return append(append(best, list...), others...)
}

// tactic returns the candidate of that name, or the default for "".
func (p problem) tactic(set *kernels.Set, name string) (tactic, error) {
	for _, t := range p.tactics(set) {
		if name == "" || name == t.String() {
			return t, nil
		}
	}
	return nil, fmt.Errorf("%q is not a tactic for %v on %s", name, p, set.ISA)
}

// Tactics lists the candidates for a signature. The first is what to use when nothing is timed.
func Tactics(signature string, isa kernels.ISA) ([]string, error) {
	set, err := kernelsFor(isa)
	if err != nil {
		return nil, err
	}
	_, p, err := parseSignature(signature)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, t := range p.tactics(set) {
		names = append(names, t.String())
	}
	return names, nil
}
