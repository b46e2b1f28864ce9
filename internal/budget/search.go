package budget

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
)

const (
	// mostChecks bounds how many mixes see the held-out samples: with more, one would pass by luck.
	mostChecks = 3
	// backOff scales the error that the search allows, after a mix has missed on the held-out samples.
	backOff = 0.7
)

// Search returns the fastest mix that it finds to meet the budget, which may leave every layer in f32.
// It is an error if the mixes that it finds miss the budget on the held-out samples.
func Search(ctx context.Context, job Job) (*Choice, error) {
	var err error
	if job.Budget, err = job.complete(job.Graph); err != nil {
		return nil, err
	}
	if job.Samples.Len() < 2 {
		return nil, fmt.Errorf("a budget needs samples to fit to and others to check on, but there is only %d", job.Samples.Len())
	}
	fitting, heldOut := split(job.Samples.Len(), job.HoldOut)
	b, err := newBench(job, fitting)
	if err != nil {
		return nil, err
	}
	s := &search{bench: b, layers: costsOf(job.Graph, job.ISA).options(job.Graph, job.Formats)}
	s.noteUnused()
	var safe, plain []bar
	for _, l := range b.limits {
		safe, plain = append(safe, l.safe(len(fitting))), append(plain, l.plain(len(heldOut)))
	}
	for checks := 1; ; checks++ {
		steps, fitted, err := s.fit(ctx, safe)
		if err != nil {
			return nil, err
		}
		checked, err := b.score(ctx, "budget: checking on held-out samples", steps, heldOut, nil)
		if err != nil {
			return nil, err
		}
		outcomes := outcomesOf(b.limits, fitted, checked)
		if checked.clear(plain) {
			c, g, err := b.choose(ctx, steps)
			if err == nil {
				c.Outcomes, c.Checks, c.Shares = outcomes, checks, sharesOf(g)
			}
			return c, err
		}
		missed := slices.DeleteFunc(outcomes, Outcome.Met)[0]
		switch {
		case len(steps) == 0:
			return nil, fmt.Errorf("the budget is missed with only the pinned layers below f32: %v; give them a finer format, or widen the budget", missed)
		case checks == mostChecks:
			return nil, fmt.Errorf("%d mixes that met the budget on the fitting samples missed it on the held-out ones, the last with %v; "+
				"give more samples, so that both parts hold the hard cases", checks, missed)
		}
		s.notify("a mix with %d layers below f32 missed the budget (%v); searching again with a wider margin", countLayers(steps), missed)
		s.most = len(steps) - 1
		for l, bar := range safe { // From what the mix really used of its bar, so that the next is sure to differ.
			sorted := slices.Sorted(slices.Values(fitted[l]))
			safe[l].threshold = backOff * min(bar.threshold, sorted[max(len(sorted)-1-bar.misses, 0)])
		}
	}
}

// split deals the places 0 to n-1 at random, as files are often sorted by class or length, but always alike.
func split(n int, holdOut float64) (fitting, heldOut []int) {
	random, keys, places := rand.NewPCG(1, 2), make([]uint64, n), make([]int, n)
	for i := range n {
		keys[i], places[i] = random.Uint64(), i
	}
	slices.SortStableFunc(places, func(a, b int) int { return cmp.Compare(keys[a], keys[b]) })
	held := min(max(int(math.Round(holdOut*float64(n))), 1), n-1)
	return slices.Sorted(slices.Values(places[held:])), slices.Sorted(slices.Values(places[:held]))
}

type search struct {
	*bench
	layers [][]option
	hard   []int    // The fitting samples, from the one that the fastest mix serves worst. Nil until that has run.
	ladder []option // Nil until the layers have been weighed.
	most   int      // After a miss, how many steps the next mix may take.
}

func (s *search) notify(format string, args ...any) {
	if s.Notify != nil {
		s.Notify(fmt.Sprintf(format, args...))
	}
}

// noteUnused says which of the budget's formats the search will give to no layer.
func (s *search) noteUnused() {
	var unused []string
	for _, f := range s.Formats {
		if !slices.ContainsFunc(slices.Concat(s.layers...), func(o option) bool { return o.format == f }) && f != lowp.F32 {
			unused = append(unused, string(f))
		}
	}
	if unused != nil {
		s.notify("the budget leaves out %s, which would make no free layer faster with the instruction set %s", strings.Join(unused, " and "), s.ISA)
	}
}

// fit returns the steps to the fastest mix that clears the bars on the fitting samples, and its scores.
// If no other does, that is the mix with no steps.
func (s *search) fit(ctx context.Context, bars []bar) (steps []option, fitted scores, err error) {
	if s.hard == nil {
		steps = fastest(s.layers)
		if fitted, err = s.score(ctx, "budget: trying the fastest mix", steps, s.fitting, nil); err != nil {
			return nil, nil, err
		}
		if s.hard = hardestFirst(s.fitting, fitted, bars); fitted.clear(bars) || len(steps) == 0 {
			return steps, fitted, nil
		}
	}
	if s.ladder == nil {
		if err := s.weigh(ctx); err != nil {
			return nil, nil, err
		}
		s.most = len(s.ladder)
	}
	// The hard samples come first, so a mix that fails does so quickly.
	low, high := 0, s.most
	for fitted = nil; low < high; {
		middle := (low + high + 1) / 2
		stage := fmt.Sprintf("budget: trying %d of %d layers", countLayers(s.ladder[:middle]), len(s.layers))
		tried, err := s.score(ctx, stage, s.ladder[:middle], s.hard, bars)
		switch {
		case err != nil:
			return nil, nil, err
		case tried.clear(bars):
			low, fitted = middle, tried
		default:
			high = middle - 1
		}
	}
	if fitted == nil {
		fitted, err = s.score(ctx, "budget: trying no layers", nil, s.hard, nil)
	}
	return s.ladder[:low], fitted, err
}

func hardestFirst(places []int, s scores, bars []bar) []int {
	hardness := map[int]float64{}
	for l, bar := range bars {
		for i, score := range s[l] {
			hardness[places[i]] = max(hardness[places[i]], score/bar.threshold)
		}
	}
	return slices.SortedStableFunc(slices.Values(places), func(a, b int) int { return cmp.Compare(hardness[b], hardness[a]) })
}

// weigh finds the harm of each option on a few hard samples, as those decide whether a mix passes.
func (s *search) weigh(ctx context.Context) error {
	const stage = "budget: weighing each layer"
	probes, values := 32, 0
	for _, t := range s.kept[s.fitting[0]] {
		values += t.Len()
	}
	if values >= 100 { // Many outputs say as much as many samples.
		probes = 12
	}
	places := s.hard[:min(probes, len(s.hard))]
	var base [][]*tensor.Tensor // The error of pinned layers would drown that of one more.
	if lowp.Used(s.Graph) {
		var err error
		if _, base, err = s.harm(ctx, nil, places, nil); err != nil {
			return err
		}
	}
	for i, options := range s.layers {
		s.progress(stage, i, len(s.layers))
		for j := range options {
			var err error
			if options[j].harm, _, err = s.harm(ctx, options[j:j+1], places, base); err != nil {
				return err
			}
		}
	}
	s.progress(stage, len(s.layers), len(s.layers))
	s.ladder = append([]option{}, ladder(s.layers)...)
	return nil
}

func countLayers(steps []option) int {
	layers := map[string]bool{}
	for _, o := range steps {
		layers[o.layer] = true
	}
	return len(layers)
}

// sharesOf returns the share of g's multiplies in each format.
func sharesOf(g *graph.Graph) map[lowp.Format]float64 {
	shares, total := map[lowp.Format]float64{}, 0.0
	for _, n := range g.Nodes {
		if count := float64(lowp.Multiplies(n)); count > 0 {
			shares[lowp.FormatOf(n)] += count
			total += count
		}
	}
	for f := range shares {
		shares[f] /= total
	}
	return shares
}
