package project

import (
	"cmp"
	"context"
	"slices"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/internal/compile"
	"github.com/kiln-engine/kiln/internal/netgraph"
)

// Options are the settings that come from the user's machine and not from the manifest.
type Options struct {
	Threads           int      // Overrides the target's, unless it is 0.
	OptimizationLevel *int     // Overrides the target's, unless it is nil.
	Workspace         *int64   // Likewise. 0 lifts the target's limit.
	TimingCache       string   // A path, or empty for none.
	Portable          bool     // Leaves the tuned part out.
	Calibration       []string // Each is [NAME=]GLOB. They replace the samples of the precisions that take any.
	CalibrationCache  string   // Replaces the calibration file of the precisions that have scales.
	Reporter          Reporter
}

// Reporter hears of long work, and of what the user should know.
type Reporter interface {
	Notice(message string)
	Steps(task string, done, total int)
	Download(what string, done, total int64)
}

func (o Options) threads(v Variant) int { return cmp.Or(o.Threads, v.Target.Threads) }

// Build builds each variant and hands it to built. A result is valid only during that call.
func Build(ctx context.Context, variants []Variant, opts Options, built func(Variant, *compile.Result) error) error {
	for _, run := range byModel(variants) {
		err := withNetwork(ctx, run[0].Model, opts.Reporter, func(n *nn.Network) error {
			for _, v := range run {
				result, err := build(ctx, v, n, opts)
				if err == nil {
					err = built(v, result)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// withNetwork calls use while the model's weights are open.
func withNetwork(ctx context.Context, m *cue.Model, r Reporter, use func(*nn.Network) error) error {
	w, err := m.OpenWeights(ctx, func(done, total int64) { r.Download("the weights of "+m.Name, done, total) })
	if err != nil {
		return err
	}
	if w != nil {
		defer func() { _ = w.Close() }() // It was only read.
	}
	n, err := m.Network(w)
	if err != nil {
		return err
	}
	for _, notice := range slices.Concat(m.Notices, n.Notices()) {
		r.Notice(m.Name + ": " + notice)
	}
	return use(n)
}

func build(ctx context.Context, v Variant, n *nn.Network, opts Options) (*compile.Result, error) {
	if v.Target.Backend != "cpu" {
		return nil, v.Target.Pos.Errorf("target %q: this needs back end cpu, not %q", v.Target.Name, v.Target.Backend)
	}
	result, err := compile.Build(ctx, netgraph.Of(n), compile.Options{
		Precision:   settings(v, opts),
		Threads:     opts.threads(v),
		Level:       *cmp.Or(opts.OptimizationLevel, &v.Target.OptimizationLevel),
		Workspace:   *cmp.Or(opts.Workspace, &v.Target.Workspace),
		TimingCache: opts.TimingCache,
		Portable:    opts.Portable,
	}, opts.reporter(v))
	return result, v.failure(err)
}
