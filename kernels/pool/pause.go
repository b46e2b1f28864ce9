//go:build amd64 || arm64

package pool

// pause tells the processor that this is a busy wait.
func pause()
