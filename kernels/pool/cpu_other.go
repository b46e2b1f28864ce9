//go:build !linux

package pool

func currentCPU() int32 { return -1 }

func avoid(int32) bool { return true }
