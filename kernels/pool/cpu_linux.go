package pool

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// currentCPU returns the processor that the thread is on, or -1.
func currentCPU() int32 {
	cpu := int32(-1)
	_, _, _ = unix.RawSyscall(unix.SYS_GETCPU, uintptr(unsafe.Pointer(&cpu)), 0, 0)
	return cpu
}
