package tune

import (
	"slices"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/internal/level"
)

func TestShortlist(t *testing.T) {
	const mixed, alike = "w/3 g/1 g/2 w/1 w/2 w/4 w/5 h", "g/1 g/2 g/3 g/4"
	for candidates, wants := range map[string][level.Max + 1]string{
		mixed: {"w/3", "w/3 g/1 h", "w/3 g/1 g/2 w/2 w/5 h", mixed, mixed, mixed},
		alike: {"g/1", "g/1 g/4", "g/1 g/2 g/4", alike, alike, alike},
		"g":   {"g", "g", "g", "g", "g", "g"},
	} {
		for at, want := range wants {
			if got := Shortlist(strings.Fields(candidates), at); !slices.Equal(got, strings.Fields(want)) {
				t.Errorf("level %d takes %q of %q, want %q", at, got, candidates, want)
			}
		}
	}
}
