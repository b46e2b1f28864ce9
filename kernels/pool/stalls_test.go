package pool

import (
	"testing"
	"time"
)

const ms = time.Millisecond

// simulate makes a call each millisecond on a machine whose free cores are given for each moment. A team larger
// than that stalls for 3 ms after every 3 ms. It returns the share of the time lost, and the cores used at the end.
func simulate(cores int, length time.Duration, free func(now time.Duration) int) (lost float64, used int) {
	var g governor
	var ran, waited time.Duration
	for now := time.Second; now < time.Second+length; now += ms {
		if used = g.usable(now, cores); used <= free(now-time.Second) {
			continue
		}
		if ran += ms; ran >= 3*ms {
			now, ran, waited = now+3*ms, 0, waited+3*ms
			g.stall(now, 3*ms, used)
		}
	}
	return float64(waited) / float64(length), used
}

func TestBusyCoresAreLeftAloneAndTakenBack(t *testing.T) {
	for _, c := range []struct{ cores, busy int }{{2, 1}, {16, 1}, {16, 4}} {
		if lost, used := simulate(c.cores, 10*time.Second, func(time.Duration) int { return c.cores - c.busy }); lost > 0.03 || used < c.cores-c.busy {
			t.Errorf("%+v: lost %.1f%% of the time, and ended on %d cores", c, 100*lost, used)
		}
		freed := func(now time.Duration) int {
			if now > time.Second {
				return c.cores
			}
			return c.cores - c.busy
		}
		if _, used := simulate(c.cores, time.Second+time.Duration(c.busy)*longestRest+10*ms, freed); used != c.cores {
			t.Errorf("%+v: on %d cores after all were freed", c, used)
		}
	}
}

func TestRareStallsCostNoCore(t *testing.T) {
	var g governor
	for now := time.Second; now < 2*time.Second; now += 20 * ms {
		if g.stall(now, 3*ms, 2) || g.usable(now, 2) != 2 {
			t.Fatalf("gave up a core at %v", now)
		}
	}
}

func TestAnIdleSpellGivesEveryCoreBack(t *testing.T) {
	var g governor
	for i := range 6 {
		g.stall(time.Second+time.Duration(i)*4*ms, 3*ms, 4)
	}
	if got := g.usable(time.Second+21*ms, 4); got != 1 {
		t.Errorf("%d cores after many stalls, want the caller's alone", got)
	}
	if got := g.usable(time.Minute, 4); got != 4 {
		t.Errorf("%d cores a minute later", got)
	}
}

func TestUnevenChunksAreNoStall(t *testing.T) {
	if stalled(5*ms, 2*ms) || stalled(ms/100, ms/10) || !stalled(ms/10, 3*ms) {
		t.Error("a stall must be long, and longer than the caller's own work")
	}
}
