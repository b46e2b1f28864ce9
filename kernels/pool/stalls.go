package pool

import (
	"sync"
	"sync/atomic"
	"time"
)

// When another process shares a helper's core, the system stops the helper for milliseconds in the middle of a
// chunk, and the whole team waits. That costs more than the helper gives, so the pool then does with one core less
// for a while.

const (
	// leastStall is less than a scheduler's time slice, and more than an interrupt takes.
	leastStall = 500 * time.Microsecond
	// timeSlice is the stall that a helper counts as if it cannot leave its caller's CPU.
	timeSlice = 4 * time.Millisecond
	// A rest doubles while stalls return straight after it. The longest bounds how late a freed core is noticed.
	shortestRest = 16 * time.Millisecond
	longestRest  = 256 * time.Millisecond
)

var (
	epoch  = time.Now()
	stalls governor
)

// clock is the time since the process started.
func clock() time.Duration { return time.Since(epoch) }

// stalled reports whether a caller's wait for a step's last chunks is too long for uneven chunks to explain.
func stalled(worked, waited time.Duration) bool { return waited > max(leastStall, worked) }

// governor decides how many cores to leave alone.
type governor struct {
	withheld atomic.Int32

	mu    sync.Mutex
	calm  time.Duration // When the last stall or rest ended, or zero.
	rest  time.Duration
	until time.Duration
}

// stall notes that a team of so many workers has waited until now. If that cost more than one of them gave since
// the last time, it withholds another core and returns true.
func (g *governor) stall(now, waited time.Duration, workers int) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	frequent := g.calm != 0 && now-waited-g.calm < 2*time.Duration(workers-1)*waited
	if g.calm = now; !frequent {
		return false
	}
	if now-g.until > longestRest {
		g.rest = 0
	}
	g.rest = min(max(2*g.rest, shortestRest), longestRest)
	g.until = now + g.rest
	g.withheld.Add(1)
	return true
}

// usable returns how many of the cores to use now. Each rest that ends gives one back.
func (g *governor) usable(now time.Duration, cores int) int {
	if g.withheld.Load() == 0 {
		return cores
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	withheld := min(int(g.withheld.Load()), cores-1)
	if withheld > 0 && now >= g.until {
		withheld = max(0, withheld-1-int((now-g.until)/g.rest))
		g.calm, g.until = now, now+g.rest
	}
	g.withheld.Store(int32(withheld))
	return cores - withheld
}
