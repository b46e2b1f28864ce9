// Package timing keeps the times of kernels between builds, in the text file that docs/formats.md describes.
package timing

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/kiln-engine/kiln/internal/level"
)

// Machine is everything besides the work itself that a time depends on.
type Machine struct {
	CPU      string `json:"cpu"`
	ISA      string `json:"isa"`
	Threads  int    `json:"threads"`
	Revision int    `json:"revision"` // Of the kernels.
}

func (m Machine) String() string {
	return fmt.Sprintf("%s, %s, threads %d, kernel revision %d", m.CPU, m.ISA, m.Threads, m.Revision)
}

// Key names one entry.
type Key struct {
	Machine
	Signature string
	Level     int // The optimisation level that it was timed at.
}

func (k Key) compare(o Key) int {
	return cmp.Or(
		cmp.Compare(k.CPU, o.CPU), cmp.Compare(k.ISA, o.ISA), cmp.Compare(k.Threads, o.Threads),
		cmp.Compare(k.Revision, o.Revision), cmp.Compare(k.Signature, o.Signature), cmp.Compare(k.Level, o.Level))
}

// Times holds the time of each tactic for one key.
type Times map[string]time.Duration

// Fastest returns the candidate with the least time, and the earliest among equals.
// It reports false if no candidate has a time.
func (t Times) Fastest(candidates []string) (best string, ok bool) {
	for _, tactic := range candidates {
		if d, timed := t[tactic]; timed && (!ok || d < t[best]) {
			best, ok = tactic, true
		}
	}
	return best, ok
}

// Covers reports whether each of the tactics has a time.
func (t Times) Covers(tactics []string) bool {
	return !slices.ContainsFunc(tactics, func(tactic string) bool {
		_, timed := t[tactic]
		return !timed
	})
}

// Ranked returns the tactics, fastest first, and by name among equals.
func (t Times) Ranked() []string {
	return slices.SortedFunc(maps.Keys(t), func(a, b string) int { return cmp.Or(cmp.Compare(t[a], t[b]), cmp.Compare(a, b)) })
}

// Cache is a set of entries. The zero value is empty.
type Cache struct {
	entries  map[Key]Times
	comments []string // The user's own lines, which a rewrite keeps.
}

// Get returns an entry, which the caller must not change, or nil.
func (c *Cache) Get(key Key) Times { return c.entries[key] }

// Keys returns the keys in the file's order.
func (c *Cache) Keys() []Key { return slices.SortedFunc(maps.Keys(c.entries), Key.compare) }

// Add records times, rounded as the file holds them, so that a build chooses the same tactics whether it has
// just measured or reads the file later. A tactic that already has a time keeps the lesser, which makes the
// result independent of the order of additions.
func (c *Cache) Add(key Key, times Times) error {
	if err := check(key, times); err != nil {
		return err
	}
	entry := c.entry(key)
	for tactic, d := range times {
		if old, ok := entry[tactic]; !ok || round(d) < old {
			entry[tactic] = round(d)
		}
	}
	return nil
}

// Merge copies other's entries into c. Where both have timed a tactic, other's time replaces c's.
func (c *Cache) Merge(other *Cache) {
	for key, times := range other.entries {
		maps.Copy(c.entry(key), times)
	}
}

func (c *Cache) entry(key Key) Times {
	if c.entries == nil {
		c.entries = map[Key]Times{}
	}
	if c.entries[key] == nil {
		c.entries[key] = Times{}
	}
	return c.entries[key]
}

// maxTime is far above any kernel's, and far below where writing a time would lose digits.
const maxTime = 24 * time.Hour

// check reports an entry that a line of the file could not hold.
func check(key Key, times Times) error {
	switch {
	case key.Threads < 1 || key.Revision < 0:
		return fmt.Errorf("threads is %d and revision is %d, want at least 1 and 0", key.Threads, key.Revision)
	case key.Level <= level.Untimed || key.Level > level.Max:
		return fmt.Errorf("level is %d, want 1 to %d", key.Level, level.Max)
	case len(times) == 0:
		return errors.New("no tactic has a time")
	case strings.HasPrefix(key.CPU, "#"):
		return fmt.Errorf("%q cannot name a CPU", key.CPU)
	}
	for _, field := range append(times.Ranked(), key.CPU, key.ISA, key.Signature) {
		if field == "" || field != strings.TrimSpace(field) || !utf8.ValidString(field) || strings.ContainsFunc(field, unicode.IsControl) {
			return fmt.Errorf("%.60q is not a name", field)
		}
		if d := times[field]; d < 0 || d > maxTime {
			return fmt.Errorf("tactic %.60q has the impossible time %v", field, d)
		}
	}
	return nil
}

// round keeps four significant digits, which is more than a measurement has.
func round(d time.Duration) time.Duration {
	unit := time.Nanosecond
	for d/unit >= 10000 {
		unit *= 10
	}
	return d.Round(unit)
}
