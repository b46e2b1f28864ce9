// Package builder turns a network into an engine: it simplifies the network, times the kernels that could
// run each layer, and packs the weights for the fastest.
package builder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/internal/atomicfile"
	"github.com/kiln-engine/kiln/internal/compile"
	"github.com/kiln-engine/kiln/internal/enginefile"
	"github.com/kiln-engine/kiln/internal/level"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/threads"
	"github.com/kiln-engine/kiln/kernels"
)

// Options are the settings of a build. The zero value tunes an f32 engine for all of this machine's cores.
type Options struct {
	// Precision is "f32", which is the default.
	Precision string
	// Threads is the number of threads that kernels are timed on. The default is GOMAXPROCS.
	Threads int
	// OptimizationLevel trades the build's time for the engine's speed, from new(0), which times nothing, to
	// new(5). The default is 3.
	OptimizationLevel *int
	// Workspace is the most temporary memory, in bytes, that one layer may use beyond its inputs and outputs, on
	// all threads together. The build fails if a layer cannot keep to it. The default, 0, sets no limit.
	Workspace int64
	// TimingCache is the path of a file that keeps kernel timings between builds. It is created if need be, and
	// builds may share it at the same time. Without one, every build times its kernels and may choose differently.
	TimingCache string
	// Portable leaves out the tuned part. Nothing is timed, and the file is smaller and the same on every
	// machine, but it loads and runs more slowly. It takes no TimingCache.
	Portable bool
	// Progress, if set, is called on Build's goroutine as the work advances.
	Progress func(Progress)
	// Notify receives notices, such as that the timing cache is damaged. By default they go to the standard logger.
	Notify func(string)
}

// Progress says how far one stage of a build has come. Each stage ends with Done equal to Total.
type Progress struct {
	// Stage is for people to read: "reading weights", "timing kernels", "packing weights".
	// A stage with nothing to do is not reported.
	Stage       string
	Done, Total int
}

// Result is a built engine. It may share tensors with the network's weights, which must not change until it is written.
type Result struct {
	// Timed counts the distinct layer signatures that this build timed, and Cached those found in the timing cache.
	Timed, Cached int

	engine *enginefile.Engine
}

// Build makes an engine of n, which it leaves unchanged. Given one complete timing cache, the same network and
// weights always give the same bytes. If ctx is cancelled, the timings made so far are kept in the cache.
func Build(ctx context.Context, n *nn.Network, opts Options) (*Result, error) {
	if n == nil {
		return nil, errors.New("there is no network to build")
	}
	if err := n.Err(); err != nil {
		return nil, err
	}
	if err := threads.Check(opts.Threads); err != nil {
		return nil, err
	}
	at := *cmp.Or(opts.OptimizationLevel, new(level.Default))
	if err := level.Check(at); err != nil {
		return nil, err
	}
	if opts.Workspace < 0 {
		return nil, fmt.Errorf("the workspace is %d bytes, want at least 1, or 0 for no limit", opts.Workspace)
	}
	report := opts.reporter()
	if opts.Portable && opts.TimingCache != "" {
		return nil, errors.New("a portable build times nothing, so it takes no timing cache")
	}
	if opts.Portable && opts.Threads != 0 {
		report.Notify(fmt.Sprintf("a portable engine is not tuned, so threads = %d has no effect on it; set threads when loading it", opts.Threads))
	}
	if opts.Portable && at != level.Default && at != level.Untimed {
		report.Notify(fmt.Sprintf("a portable engine is not tuned, so optimisation level %d has no effect on it", at))
	}
	model, err := compile.Prepare(netgraph.Of(n), cmp.Or(opts.Precision, enginefile.F32))
	if err != nil {
		return nil, err
	}
	model.Workspace = opts.Workspace
	// Before any timing, so that bad weights fail the build at once.
	if err := compile.ReadWeights(ctx, model, report); err != nil {
		return nil, err
	}
	if opts.Portable {
		// Loading checks the limit for its own CPU. This check is the same on every machine.
		if _, err := compile.Jobs(model, string(kernels.Portable), 1, level.Untimed); err != nil {
			return nil, err
		}
		return &Result{engine: &enginefile.Engine{Model: *model}}, nil
	}
	machine, err := compile.Host(opts.Threads)
	if err != nil {
		return nil, err
	}
	jobs, err := compile.Jobs(model, machine.ISA, machine.Threads, at)
	if err != nil {
		return nil, err
	}
	cache, timed, err := compile.Tune(ctx, jobs, machine, opts.TimingCache, report)
	if err != nil {
		return nil, err
	}
	engine, _, err := compile.Assemble(ctx, model, machine, at, cache, report)
	if err != nil {
		return nil, err
	}
	return &Result{Timed: timed, Cached: len(jobs) - timed, engine: engine}, nil
}

func (o Options) reporter() compile.Reporter {
	r := compile.Reporter{Notify: o.Notify}
	if r.Notify == nil {
		r.Notify = func(notice string) { log.Print("kiln: ", notice) }
	}
	if o.Progress != nil {
		r.Progress = func(stage string, done, total int) { o.Progress(Progress{stage, done, total}) }
	}
	return r
}

// WriteTo writes the engine file's bytes to w.
func (r *Result) WriteTo(w io.Writer) (int64, error) { return r.engine.WriteTo(w) }

// Save writes the engine to a file, creating its folder if need be. The file is replaced in one step, so a
// failure leaves the old one, and a process that has the old one loaded is not disturbed.
func (r *Result) Save(path string) error {
	return atomicfile.Write(path, func(w io.Writer) error {
		_, err := r.WriteTo(w)
		return err
	})
}
