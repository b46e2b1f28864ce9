package main

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/kiln-engine/kiln/internal/compile"
	"github.com/kiln-engine/kiln/internal/timing"
	"github.com/kiln-engine/kiln/tools/bazel/private/action"
)

func describeCPU(context.Context, []string) error {
	host, err := compile.HostExtended(0)
	if err != nil {
		return err
	}
	_, err = fmt.Printf("kiln_cpu(\n    name = %q,\n    cores = %d,\n    cpu = %q,\n    isa = %q,\n)\n", "worker_cpu", host.Threads, host.CPU, host.ISA)
	return err
}

// confirm returns this machine as timing caches name it, or an error unless it is the one that Bazel expects.
func confirm(cpu action.CPU, want timing.Machine) (timing.Machine, error) {
	// A platform may state less than its processors can do.
	if err := os.Setenv("KILN_ISA", want.ISA); err != nil {
		return want, err
	}
	host, err := compile.HostExtended(want.Threads)
	if err != nil {
		return want, err
	}
	named := host.CPU == want.CPU || cpu.Probed && asLinuxSees(host.CPU) == want.CPU
	if named && host.ISA == want.ISA && runtime.NumCPU() >= min(cpu.Cores, want.Threads) {
		return host, nil
	}
	advice := "correct the platform's kiln_cpu, or send the action to a worker of that kind"
	if cpu.Probed {
		advice = "Bazel runs on the first: tune there with --strategy=KilnTune=local, or state the workers' CPU with kiln_cpu"
	}
	return want, fmt.Errorf("cannot time kernels for %s, %s, %d cores: this machine is %s, %s, %d cores\n%s",
		want.CPU, want.ISA, cpu.Cores, host.CPU, host.ISA, runtime.NumCPU(), advice)
}

// asLinuxSees gives a CPU the cache size that the repository rule reads. In a virtual machine it can differ
// from the one that the processor reports to package kernels.
func asLinuxSees(cpu string) string {
	model, _, ok := strings.Cut(cpu, "-l2.")
	if !ok {
		return cpu
	}
	size, err := os.ReadFile("/sys/devices/system/cpu/cpu0/cache/index2/size")
	if err != nil {
		size = []byte("0k")
	}
	return model + "-l2." + strings.ToLower(strings.TrimSpace(string(size)))
}
