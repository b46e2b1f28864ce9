// Kiln is the program behind the rules that read a manifest. kiln_library links the user's layers into it.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/kiln-engine/kiln/internal/timing"
	"github.com/kiln-engine/kiln/kernels"
	"github.com/kiln-engine/kiln/tools/bazel/private/action"
	"github.com/kiln-engine/kiln/tools/kiln/cli"
)

func main() {
	action.Main(map[string]action.Command{"generate": generate, "test": test, "bench": bench, "cli": command})
}

// exec becomes the kiln command, in the folder that bazel run was started from if inUsersFolder is set.
func exec(inUsersFolder bool, args ...string) error {
	if dir := os.Getenv("BUILD_WORKING_DIRECTORY"); inUsersFolder && dir != "" {
		if err := os.Chdir(dir); err != nil {
			return err
		}
	}
	os.Args = append([]string{"kiln"}, args...)
	os.Exit(cli.Main())
	return nil
}

func command(_ context.Context, args []string) error { return exec(true, args...) }

// test is kiln test, writing where Bazel collects a test's results.
func test(_ context.Context, args []string) error {
	if path := os.Getenv("XML_OUTPUT_FILE"); path != "" {
		args = append(args, "--junit", path)
	}
	if dir := os.Getenv("TEST_UNDECLARED_OUTPUTS_DIR"); dir != "" {
		args = append(args, "--output-dir", dir)
	}
	return exec(false, append([]string{"test"}, args...)...)
}

// bench is kiln bench, on the threads that the engine is tuned for.
func bench(_ context.Context, args []string) error {
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	engine := flags.String("engine", "", "the engine")
	machinePath := flags.String("machine", "", "the machine that it is tuned for")
	report := flags.String("report", "", "write JSON to this file")
	if err := flags.Parse(args); err != nil {
		return err
	}
	var machine timing.Machine
	if err := action.ReadJSON(*machinePath, &machine); err != nil {
		return err
	}
	args = append([]string{"--threads", strconv.Itoa(machine.Threads)}, flags.Args()...)
	if *report == "" {
		path, err := filepath.Abs(*engine)
		if err != nil {
			return err
		}
		return exec(true, append([]string{"bench", path}, args...)...)
	}
	// The report is cached as that machine's.
	if host := kernels.CPU(); host != machine.CPU {
		return fmt.Errorf("cannot benchmark for %s: this machine is %s", machine.CPU, host)
	}
	file, err := os.Create(*report)
	if err != nil {
		return err
	}
	os.Stdout = file
	return exec(false, append([]string{"bench", *engine, "--json"}, args...)...)
}
