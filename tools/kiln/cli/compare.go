package cli

import (
	"errors"
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/accuracy"
	"github.com/kiln-engine/kiln/internal/tensorfile"
)

func init() { register(newCompareCommand) }

var flagNames = accuracy.Names{Atol: "--atol %s", Rtol: "--rtol %s", OfLargest: "--of-largest %s"}

type compareCommand struct {
	tolerance    accuracy.Tolerance
	dtype, shape string
}

func newCompareCommand() *cobra.Command {
	var c compareCommand
	cmd := &cobra.Command{
		Use:   "compare GOT WANT",
		Short: "Compare two tensor files",
		Long: `Compare measures how far GOT is from the reference WANT, and exits with status 1
if a value is outside the tolerance, or is NaN. The files may be .npy, .npz
(FILE.npz:MEMBER picks a member), text or raw binary.

A value passes if it is within any one of the bounds that are given. With none
given, the tolerance is that of f32 engines: --of-largest 1e-4.`,
		Example: `  kiln compare out/logits.npy pytorch.txt
  kiln compare out/boxes.npy reference.npz:boxes --atol 0.01 --rtol 1e-3
  kiln compare a.bin b.bin --type f16 --shape 1x1000`,
		Args: wantArgs("the file to check", "the reference file"),
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.Float64Var(&c.tolerance.Atol, "atol", 0, "allow an absolute error of `X`")
	flags.Float64Var(&c.tolerance.Rtol, "rtol", 0, "allow an error of `X` times the reference value")
	flags.Float64Var(&c.tolerance.OfLargest, "of-largest", 0, "allow an error of `X` times the reference's largest magnitude")
	flags.StringVar(&c.dtype, "type", "", "read both files as this `TYPE`, such as f32 or i64")
	flags.StringVar(&c.shape, "shape", "", "read both files with this `SHAPE`, such as 1x1000")
	return cmd
}

func (c *compareCommand) run(cmd *cobra.Command, args []string) error {
	if err := c.settleTolerance(cmd); err != nil {
		return err
	}
	got, want, err := c.read(args[0], args[1])
	if err != nil {
		return err
	}
	if got.Len() == 0 && want.Len() == 0 {
		return fmt.Errorf("%s and %s hold no values", args[0], args[1])
	}
	result, err := accuracy.Compare(got, want, c.tolerance)
	if err != nil {
		return fmt.Errorf("%s differs from %s: %w", args[0], args[1], err)
	}
	verdict := "FAIL"
	if result.OK() {
		verdict = "ok"
	}
	printf(cmd.OutOrStdout(), "%s  %v: %s\n%s", verdict, result.Shape, result.Summary(), result.Details("    ", flagNames))
	if !result.OK() {
		return fmt.Errorf("%s differs from %s", args[0], args[1])
	}
	return nil
}

func (c *compareCommand) settleTolerance(cmd *cobra.Command) error {
	given := false
	for _, name := range []string{"atol", "rtol", "of-largest"} {
		given = given || cmd.Flags().Changed(name)
		if v, _ := cmd.Flags().GetFloat64(name); v < 0 || math.IsNaN(v) || math.IsInf(v, 0) {
			return fmt.Errorf("--%s is %v, want a finite number that is not negative", name, v)
		}
	}
	if !given {
		c.tolerance = accuracy.Tolerance{OfLargest: 1e-4}
	}
	return nil
}

func (c *compareCommand) read(gotPath, wantPath string) (got, want *tensor.Tensor, err error) {
	var as tensorfile.Want
	if c.dtype != "" {
		if err := as.Type.UnmarshalText([]byte(c.dtype)); err != nil {
			return nil, nil, fmt.Errorf("--type: %w", err)
		}
	}
	if c.shape != "" {
		shape, err := parseShape(c.shape)
		if err != nil {
			return nil, nil, fmt.Errorf("--shape %s: %w", c.shape, err)
		}
		as.Dims = make(tensor.Dims, len(shape))
		for axis, size := range shape {
			as.Dims[axis].Size = size
		}
	}
	got, gotErr := tensorfile.Read(gotPath, as)
	want, wantErr := tensorfile.Read(wantPath, as)
	if err := errors.Join(gotErr, wantErr); err != nil {
		return nil, nil, err
	}
	return rereadLike(gotPath, got, want), rereadLike(wantPath, want, got), nil
}

// rereadLike reads the file that gave t again, as integers, if the other tensor holds them and the file can.
// Text and raw files record no type, and as f32 they would be rounded or misread.
func rereadLike(path string, t, other *tensor.Tensor) *tensor.Tensor {
	if t.Type().IsFloat() && !other.Type().IsFloat() {
		if exact, err := accuracy.ReadLike(path, "", other); err == nil {
			return exact
		}
	}
	return t
}
