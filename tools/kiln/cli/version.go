package cli

import (
	"cmp"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/kiln-engine/kiln/kernels"
)

func init() { register(newVersionCommand) }

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print Kiln's version, and the CPU as Kiln sees it",
		Example: "  kiln version\n  KILN_ISA=avx2 kiln version",
		Args:    wantArgs(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			w := cmd.OutOrStdout()
			printf(w, "kiln %s (%s, %s/%s)\n", version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
			printf(w, "kernel revision: %d\ncpu: %s\n", kernels.Revision, kernels.CPU())
			isa, err := kernels.Detect()
			if err == nil {
				printf(w, "instruction set: %s\n", isa)
			}
			return err
		},
	}
}

// version returns that of Kiln's module, which is not the main one in a command with the user's own layers.
func version() string {
	const module, unknown = "github.com/kiln-engine/kiln", "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if m.Path == module {
				return cmp.Or(m.Version, unknown)
			}
		}
	}
	return unknown
}
