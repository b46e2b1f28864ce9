package pool

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// currentCPU returns the processor that the thread is on, or -1.
func currentCPU() int32 {
	cpu := int32(-1)
	_, _, _ = unix.RawSyscall(unix.SYS_GETCPU, uintptr(unsafe.Pointer(&cpu)), 0, 0)
	return cpu
}

// avoid moves the thread off a processor if it is on it, and reports whether it is now elsewhere. Linux often wakes
// a thread beside its waker though a virtual CPU is idle, and then leaves the two there. The thread's affinity is
// narrowed only for the move.
func avoid(cpu int32) bool {
	if cpu < 0 || currentCPU() != cpu {
		return true
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var allowed unix.CPUSet
	if unix.SchedGetaffinity(0, &allowed) != nil {
		return false
	}
	others := allowed
	others.Clear(int(cpu))
	return unix.SchedSetaffinity(0, &others) == nil && unix.SchedSetaffinity(0, &allowed) == nil
}
