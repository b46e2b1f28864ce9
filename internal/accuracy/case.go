package accuracy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/feed"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/tensorfile"
)

// Case is one call of an engine, with the outputs that it should give.
type Case struct {
	Name      string
	Pos       string            // Where the user wrote it: "file:line:column".
	Inputs    map[string]string // Files by input. Without Outputs, an input that has none gets seeded values.
	Outputs   []Expected        // If empty, every output is compared with the subject's Reference.
	Tolerance Tolerance

	Dims        map[string]int // Sizes for named dimensions, where the files leave them open.
	TruncateF64 bool
}

// Expected is a file that holds the right values of an output.
type Expected struct{ Output, Path, Pos string }

// Subject is an engine under test.
type Subject struct {
	Name      string       // For messages.
	Graph     *graph.Graph // Only its inputs, outputs and ranges are read.
	Run       func(context.Context, map[string]*tensor.Tensor) (map[string]*tensor.Tensor, error)
	Reference Reference // Needed only by cases without Outputs.
}

// Result is the outcome of a case.
type Result struct {
	Subject  string
	Case     Case
	Checks   []Check
	RunErr   error // Why there is nothing to check.
	Duration time.Duration
}

// Check is the outcome for one output. It has either a Comparison or an Err.
type Check struct {
	Output     string
	Against    string // The reference's path, or "the slow reference".
	Pos        string // Where the reference is named, if it is a file.
	Got        *tensor.Tensor
	Comparison *Comparison
	Err        error
}

// OK reports whether the output is right.
func (c Check) OK() bool { return c.Err == nil && c.Comparison.OK() }

// Test runs a case. Whatever goes wrong, cancellation included, is in the result.
func (s Subject) Test(ctx context.Context, c Case) *Result {
	start := time.Now()
	checks, err := s.check(ctx, c)
	return &Result{Subject: s.Name, Case: c, Checks: checks, RunErr: err, Duration: time.Since(start)}
}

func (s Subject) check(ctx context.Context, c Case) ([]Check, error) {
	tensors, err := feed.Inputs(s.Graph, feed.Request{Files: c.Inputs, Dims: c.Dims, TruncateF64: c.TruncateF64})
	if err != nil {
		return nil, err
	}
	inputs := map[string]*tensor.Tensor{}
	for i, name := range feed.Names(s.Graph) {
		if _, ok := c.Inputs[name]; !ok && len(c.Outputs) > 0 {
			return nil, fmt.Errorf("has reference outputs, but no file for input %q", name)
		}
		inputs[name] = tensors[i]
	}
	got, err := s.Run(ctx, inputs)
	if err != nil {
		return nil, err
	}
	if len(c.Outputs) == 0 {
		return s.checkWithReference(ctx, inputs, got, c.Tolerance)
	}
	var checks []Check
	for _, e := range c.Outputs {
		check := Check{Output: e.Output, Against: e.Path, Pos: e.Pos, Got: got[e.Output]}
		check.judge(c.Tolerance, func() (*tensor.Tensor, error) { return ReadLike(e.Path, e.Output, check.Got) })
		checks = append(checks, check)
	}
	return checks, nil
}

func (s Subject) checkWithReference(ctx context.Context, inputs, got map[string]*tensor.Tensor, tolerance Tolerance) ([]Check, error) {
	want, err := s.Reference(ctx, inputs)
	if err != nil {
		return nil, err
	}
	var checks []Check
	for _, name := range slices.Sorted(maps.Keys(want)) {
		check := Check{Output: name, Against: "the slow reference", Got: got[name]}
		check.judge(tolerance, func() (*tensor.Tensor, error) { return want[name], nil })
		checks = append(checks, check)
	}
	return checks, nil
}

func (c *Check) judge(tolerance Tolerance, reference func() (*tensor.Tensor, error)) {
	if c.Got == nil {
		c.Err = errors.New("the engine has no such output")
		return
	}
	var want *tensor.Tensor
	if want, c.Err = reference(); c.Err == nil {
		c.Comparison, c.Err = Compare(c.Got, want, tolerance)
	}
}

// ReadLike reads a reference for got, whose type and shape stand in for those that the file does not record.
// The name picks the member of an .npz.
func ReadLike(path, name string, got *tensor.Tensor) (*tensor.Tensor, error) {
	dims := make(tensor.Dims, len(got.Shape()))
	for axis, size := range got.Shape() {
		dims[axis].Size = size
	}
	dtype := got.Type()
	if dtype.IsFloat() {
		dtype = tensor.F32 // Rounding the reference to 16 bits would hide error.
	}
	return tensorfile.Read(path, tensorfile.Want{Name: name, Type: dtype, Dims: dims})
}

// Err describes each failure at the case's position. It is nil if the case passed.
func (r *Result) Err() error {
	where := fmt.Sprintf("%s: %s: case %q", r.Case.Pos, r.Subject, r.Case.Name)
	if r.RunErr != nil {
		return fmt.Errorf("%s: %w", where, r.RunErr)
	}
	var errs []error
	for _, c := range r.Checks {
		if c.OK() {
			continue
		}
		err := c.Err
		if err == nil {
			text := fmt.Sprintf("differs from %s: %s\n%s", c.Against, c.Comparison.Summary(), c.Comparison.Details("    ", ManifestNames))
			err = errors.New(strings.TrimSuffix(text, "\n"))
		}
		if c.Pos != "" {
			err = fmt.Errorf("%w\n    %s: the reference is named here", err, c.Pos)
		}
		errs = append(errs, fmt.Errorf("%s: output %q: %w", where, c.Output, err))
	}
	return errors.Join(errs...)
}
