package project

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/engines"
	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/accuracy"
	"github.com/kiln-engine/kiln/internal/loaded"
	"github.com/kiln-engine/kiln/internal/netgraph"
)

// Test builds each variant in memory, runs its model's cases and hands each result to report.
// The error tells of variants that could not be built; the others are tested all the same.
func Test(ctx context.Context, variants []Variant, opts Options, report func(*accuracy.Result)) error {
	var errs []error
	for _, run := range byModel(variants) {
		errs = append(errs, withNetwork(ctx, run[0].Model, opts.Reporter, func(n *nn.Network) error {
			var errs []error
			for _, v := range run {
				errs = append(errs, buildAndTest(ctx, v, n, opts, report))
			}
			return errors.Join(errs...)
		}))
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return errors.Join(errs...)
}

func buildAndTest(ctx context.Context, v Variant, n *nn.Network, opts Options, report func(*accuracy.Result)) error {
	result, err := build(ctx, v, n, opts)
	if err != nil {
		return err
	}
	// Going through the file's bytes tests what would ship.
	var file bytes.Buffer
	if _, err := result.WriteTo(&file); err != nil {
		return err
	}
	e, err := engines.LoadBytes(file.Bytes(), engines.Threads(opts.threads(v)), engines.Notify(opts.Reporter.Notice))
	if err != nil {
		return err
	}
	defer func() { _ = e.Close() }()
	subject := accuracy.Subject{Name: v.String(), Graph: loaded.Of(e).Graph, Run: e.Run, Reference: slowReference(v.Model, n, opts.Reporter)}
	return testCases(ctx, subject, Cases(v.Model, v.Precision), report)
}

// TestEngine runs the model's cases on an engine that is already built, under the given name.
// It opens the weights only for a case that needs the slow reference.
func TestEngine(ctx context.Context, m *cue.Model, name string, e *engines.Engine, builtIn string, r Reporter, report func(*accuracy.Result)) error {
	precision, ok := m.Precision(builtIn)
	if !ok {
		return m.Pos.Errorf("model %q does not declare precision %s, which %s is built in", m.Name, builtIn, name)
	}
	reference := func(ctx context.Context, in map[string]*tensor.Tensor) (out map[string]*tensor.Tensor, err error) {
		err = withNetwork(ctx, m, r, func(n *nn.Network) error {
			out, err = slowReference(m, n, r)(ctx, in)
			for name, t := range out {
				out[name] = t.Clone() // A constant output may be the weights' own memory.
			}
			return err
		})
		return out, err
	}
	return testCases(ctx, accuracy.Subject{Name: name, Graph: loaded.Of(e).Graph, Run: e.Run, Reference: reference}, Cases(m, precision), report)
}

func testCases(ctx context.Context, s accuracy.Subject, cases []accuracy.Case, report func(*accuracy.Result)) error {
	for _, c := range cases {
		result := s.Test(ctx, c)
		if err := ctx.Err(); err != nil {
			return err
		}
		report(result)
	}
	return nil
}

func slowReference(m *cue.Model, n *nn.Network, r Reporter) accuracy.Reference {
	return accuracy.SlowReference(netgraph.Of(n), func(done, total int) {
		r.Steps(fmt.Sprintf("%s: running the slow reference", m.Name), done, total)
	})
}

// Cases returns the model's cases at a precision. A model that declares none gets one on seeded inputs.
func Cases(m *cue.Model, p cue.Precision) []accuracy.Case {
	if len(m.Accuracy) == 0 {
		return []accuracy.Case{{Name: "seeded", Pos: m.Pos.String(), Tolerance: accuracy.Tolerance(p.Tolerance)}}
	}
	cases := make([]accuracy.Case, len(m.Accuracy))
	for i, c := range m.Accuracy {
		cases[i] = accuracy.Case{Name: c.Name, Pos: c.Pos.String(), Inputs: map[string]string{}, Tolerance: accuracy.Tolerance(c.ToleranceAt(p))}
		cases[i].Dims, cases[i].TruncateF64 = c.Dims, m.TruncateF64
		for _, in := range c.Inputs {
			cases[i].Inputs[in.Port] = in.Path
		}
		for _, out := range c.Outputs {
			cases[i].Outputs = append(cases[i].Outputs, accuracy.Expected{Output: out.Port, Path: out.Path, Pos: out.Pos.String()})
		}
	}
	return cases
}
