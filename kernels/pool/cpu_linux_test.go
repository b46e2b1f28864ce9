package pool

import (
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

func affinity(t *testing.T) (set unix.CPUSet) {
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		t.Fatal(err)
	}
	return set
}

func TestAvoidKeepsTheAffinity(t *testing.T) {
	runtime.LockOSThread() // Never unlocked, so that the narrowed thread ends with the test.
	before := affinity(t)
	if before.Count() < 2 {
		t.Skip("needs two CPUs")
	}
	if !avoid(currentCPU()) || affinity(t) != before {
		t.Errorf("did not move, or changed the affinity from %x to %x", before, affinity(t))
	}
	var one unix.CPUSet
	one.Set(int(currentCPU()))
	if err := unix.SchedSetaffinity(0, &one); err != nil {
		t.Fatal(err)
	}
	if avoid(currentCPU()) || affinity(t) != one {
		t.Error("left the only CPU that the thread may use")
	}
}
