package compile

import (
	"maps"
	"slices"

	"github.com/kiln-engine/kiln/internal/cpu"
	"github.com/kiln-engine/kiln/internal/enginefile"
	"github.com/kiln-engine/kiln/internal/level"
	"github.com/kiln-engine/kiln/internal/timing"
	"github.com/kiln-engine/kiln/internal/tune"
	"github.com/kiln-engine/kiln/kernels"
)

// Job is a signature whose tactic is chosen by timing.
type Job struct {
	Signature string   `json:"signature"`
	Level     int      `json:"level"`
	Tactics   []string `json:"tactics"` // Those that the level times, of those that fit the workspace.
}

// Jobs lists, sorted, what a build of model at a level has to time. It fails if a layer cannot run within the
// model's workspace limit on so many threads.
func Jobs(model *enginefile.Model, isa string, threads, at int) ([]Job, error) {
	_, candidates, err := lower(model, isa, threads, at)
	if err != nil {
		return nil, err
	}
	return jobsOf(candidates, at), nil
}

// lower returns model's program, and the tactics that each signature may take.
func lower(model *enginefile.Model, isa string, threads, at int) (*cpu.Program, map[string][]string, error) {
	if err := level.Check(at); err != nil {
		return nil, nil, err
	}
	program, err := cpu.Lower(model.Graph, kernels.ISA(isa))
	if err != nil {
		return nil, nil, err
	}
	candidates, err := program.Candidates(model.Workspace, threads)
	return program, candidates, err
}

func jobsOf(candidates map[string][]string, at int) (jobs []Job) {
	for _, signature := range slices.Sorted(maps.Keys(candidates)) {
		if tactics := tune.Shortlist(candidates[signature], at); len(tactics) > 1 {
			jobs = append(jobs, Job{signature, at, tactics})
		}
	}
	return jobs
}

// Entry returns the key of the entry that settles the job: one of its level or above that has timed all its
// tactics. It takes the lowest, so that a later build at a higher level does not change this one's engine.
func (j Job) Entry(cache *timing.Cache, machine timing.Machine) (key timing.Key, ok bool) {
	for at := j.Level; at <= level.Max; at++ {
		key = timing.Key{Machine: machine, Signature: j.Signature, Level: at}
		if cache.Get(key).Covers(j.Tactics) {
			return key, true
		}
	}
	return timing.Key{}, false
}
