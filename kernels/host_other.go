//go:build !amd64

package kernels

import (
	"os"
	"runtime"
	"strings"

	"golang.org/x/sys/cpu"
)

// hostISAs lists what this CPU can run, best first.
func hostISAs() []ISA {
	switch {
	case runtime.GOARCH != "arm64":
		return below[Portable]
	case cpu.ARM64.HasASIMDDP:
		return below[NEONDot]
	}
	return below[NEON]
}

// CPU returns this processor's identity: its architecture and, where Linux gives it, its model register.
func CPU() string {
	model, err := os.ReadFile("/sys/devices/system/cpu/cpu0/regs/identification/midr_el1")
	if err != nil {
		return runtime.GOARCH + "-" + runtime.GOOS
	}
	return runtime.GOARCH + "-" + strings.TrimLeft(strings.TrimSpace(string(model)), "0x")
}
