//go:build unix

package enginefile

import (
	"os"
	"syscall"
)

// mapFile maps a file for reading. Some file systems cannot, and the caller then reads it.
func mapFile(file *os.File, size int) (data []byte, release func() error, ok bool) {
	data, err := syscall.Mmap(int(file.Fd()), 0, size, syscall.PROT_READ, syscall.MAP_SHARED)
	if err != nil {
		return nil, nil, false
	}
	return data, func() error { return syscall.Munmap(data) }, true
}
