package tune

import (
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/internal/level"
)

// Every tactic is timed a few times, in turns, so that a disturbance meets them all alike. Those near the
// fastest go on for further rounds.
type heat struct {
	rounds int
	within float64 // Of the fastest so far, to take part.
}

// efforts says what each level times. docs/tuning.md repeats it.
var efforts = [level.Max + 1]struct {
	perFamily int // 0 for all.
	heats     []heat
}{
	1: {1, []heat{{2, 0}}},
	2: {3, []heat{{2, 0}, {3, 1.25}}},
	3: {0, []heat{{2, 0}, {3, 1.5}, {10, 1.12}}},
	4: {0, []heat{{3, 0}, {7, 1.75}, {20, 1.2}}},
	5: {0, []heat{{5, 0}, {10, 2}, {45, 1.3}}},
}

// Shortlist returns the candidates that a level times, in their order. It always holds the first, and all
// that a lower level times. If it holds no other, there is nothing to time.
func Shortlist(candidates []string, at int) []string {
	if at == level.Untimed {
		return candidates[:1]
	}
	take := efforts[at].perFamily
	if take == 0 {
		return candidates
	}
	// A family is the tactics whose names start alike: one kernel, with the work split in different ways.
	families := map[string][]string{}
	for _, name := range candidates {
		family, _, _ := strings.Cut(name, "/")
		families[family] = append(families[family], name)
	}
	if len(families) == 1 {
		take = max(take, 2)
	}
	taken := map[string]bool{}
	for _, members := range families {
		for i := range take { // From the first to the last, evenly.
			taken[members[i*(len(members)-1)/max(take-1, 1)]] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(candidates), func(name string) bool { return !taken[name] })
}
