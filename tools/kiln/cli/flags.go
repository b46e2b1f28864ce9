package cli

import (
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// maxThreads is far above any machine's cores, and catches a slip before it exhausts the system's threads.
const maxThreads = 1024

// threadsValue is a flag that refuses a thread count that cannot be meant.
type threadsValue int

func (t *threadsValue) String() string { return strconv.Itoa(int(*t)) }
func (t *threadsValue) Type() string   { return "int" }

func (t *threadsValue) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 || n > maxThreads {
		return fmt.Errorf("want a number from 1 to %d, or 0 for the default", maxThreads)
	}
	*t = threadsValue(n)
	return nil
}

func addThreadsFlag(cmd *cobra.Command, threads *int, usage string) {
	cmd.Flags().Var((*threadsValue)(threads), "threads", usage)
}

// noteExcessThreads says so if this machine cannot run as many threads as were asked for.
func noteExcessThreads(r *reporter, threads int) {
	if cores := runtime.GOMAXPROCS(0); threads > cores {
		r.Notice(fmt.Sprintf("--threads is %d, but only %d can run at once here", threads, cores))
	}
}

// parsePairs reads the values of a repeated flag, each of the given form, such as "NAME=PATH".
func parsePairs(flag, form string, values []string) (map[string]string, error) {
	pairs := map[string]string{}
	for _, text := range values {
		name, value, _ := strings.Cut(text, "=")
		if name == "" || value == "" {
			return nil, fmt.Errorf("%s %s: want %s", flag, text, form)
		}
		if _, ok := pairs[name]; ok {
			return nil, fmt.Errorf("%s: %q is given twice", flag, name)
		}
		pairs[name] = value
	}
	return pairs, nil
}

// parseShape reads "1x3x224x224", "1,3,224,224" or "scalar".
func parseShape(text string) (tensor.Shape, error) {
	shape := tensor.Shape{}
	if text == "scalar" {
		return shape, nil
	}
	for part := range strings.SplitSeq(strings.ReplaceAll(text, ",", "x"), "x") {
		size, err := strconv.Atoi(strings.TrimSpace(part))
		if err != nil {
			return nil, errors.New("want sizes such as 1x3x224x224")
		}
		shape = append(shape, size)
	}
	return shape, shape.Check()
}

// refuseWith fails if any of the other flags is set, as it would have no effect beside the first.
func refuseWith(cmd *cobra.Command, flag, because string, others ...string) error {
	for _, other := range others {
		if cmd.Flags().Changed(other) {
			return fmt.Errorf("--%s cannot be used with --%s: %s", other, flag, because)
		}
	}
	return nil
}

// wantArgs accepts exactly the arguments that it describes.
func wantArgs(what ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < len(what):
			return fmt.Errorf("missing %s", what[len(args)])
		case len(args) > len(what) && cmd.Flags().Changed("calibration"):
			return fmt.Errorf("unexpected argument %q; quote the glob of --calibration, or the shell expands it", args[len(what)])
		case len(args) > len(what):
			return fmt.Errorf("unexpected argument %q", args[len(what)])
		}
		return nil
	}
}
