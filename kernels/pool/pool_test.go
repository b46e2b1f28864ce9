package pool

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

type job func(worker, chunk int)

func (j job) Do(worker, chunk int) { j(worker, chunk) }

func TestEveryChunkRunsOnce(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	var callers sync.WaitGroup
	for size := 1; size <= 5; size++ {
		callers.Go(func() {
			team, busy := NewTeam(size), make([]atomic.Bool, size)
			for count := range 200 {
				runs := make([]int, count)
				team.Begin()
				team.Run(job(func(worker, chunk int) {
					if busy[worker].Swap(true) {
						t.Errorf("two chunks ran at once as worker %d", worker)
					}
					runs[chunk]++
					busy[worker].Store(false)
				}), count)
				team.End()
				for chunk, n := range runs {
					if n != 1 {
						t.Errorf("team of %d: chunk %d of %d ran %d times", size, chunk, count, n)
					}
				}
			}
		})
	}
	callers.Wait()
}

// Each chunk waits for the other, so the step ends only if a helper comes, from its sleep the second time.
func TestHelpersComeAndGo(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	team := NewTeam(2)
	for range 2 {
		for working.Load() > 0 {
			time.Sleep(patience)
		}
		time.Sleep(10 * patience)
		var both sync.WaitGroup
		both.Add(2)
		meet := job(func(_, _ int) { both.Done(); both.Wait() })
		stalls = governor{} // A core that earlier stalls withheld would keep the helper away.
		team.Begin()
		for team.seats[1].taken.Load() { // Let the first helper lose patience: the step must hire again.
			time.Sleep(patience)
		}
		time.Sleep(10 * patience)
		team.Run(meet, 2)
		team.End()
	}
}
