package cli

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/gen"
	"github.com/kiln-engine/kiln/internal/atomicfile"
)

func init() { register(newGenCommand) }

func newGenCommand() *cobra.Command {
	var files []string
	var dir, pkg string
	cmd := &cobra.Command{
		Use:   "gen MANIFEST",
		Short: "Write a manifest's models as Go",
		Long: `Gen writes NAME_kiln.go for the manifest NAME.cue, with one function for each
model. It needs no weights, and leaves a file that is up to date untouched.

The package is that of the Go files in the folder, or else the manifest's own.`,
		Example: `  kiln gen model.cue -o model
  //go:generate kiln gen model.cue`,
		Args: wantArgs("the manifest"),
		RunE: func(_ *cobra.Command, args []string) error {
			rebound, err := parsePairs("--file", "NAME=PATH", files)
			if err != nil {
				return err
			}
			if info, err := os.Stat(dir); err == nil && !info.IsDir() || err != nil && filepath.Ext(dir) == ".go" {
				return fmt.Errorf("-o %s: want a folder, as the file is named after the manifest", dir)
			}
			m, err := cue.Load(args[0], cue.Options{Files: rebound})
			if err != nil {
				return err
			}
			code, err := gen.Go(m, cmp.Or(pkg, generatingPackage(dir), gen.Package(m, dir)))
			if err != nil {
				return err
			}
			return atomicfile.WriteBytes(filepath.Join(dir, gen.FileName(m)), code)
		},
	}
	cmd.Flags().StringVarP(&dir, "output", "o", ".", "the `folder` to write to")
	cmd.Flags().StringVar(&pkg, "package", "", "the Go package's `name`")
	cmd.Flags().StringArrayVar(&files, "file", nil, "use PATH for a file that the manifest names, as `NAME=PATH`")
	return cmd
}

// generatingPackage returns the package that go generate is running in, if dir is its folder.
func generatingPackage(dir string) string {
	here, hereErr := os.Stat(".")
	there, thereErr := os.Stat(dir)
	if hereErr != nil || thereErr != nil || !os.SameFile(here, there) {
		return ""
	}
	return strings.TrimSuffix(os.Getenv("GOPACKAGE"), "_test")
}
