//go:build !linux

package pool

func currentCPU() int32 { return -1 }
