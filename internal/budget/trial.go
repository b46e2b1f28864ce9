package budget

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/calibrate"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/observe"
	"github.com/kiln-engine/kiln/internal/retype"
	"github.com/kiln-engine/kiln/internal/samples"
)

// mostKept bounds the bytes of f32 outputs that are kept. The rest are computed each time.
const mostKept = 512 << 20

// bench runs mixes on samples, beside f32.
type bench struct {
	Job
	limits    []limit
	fitting   []int        // The places of the samples that calibration may see.
	plain     *graph.Graph // All in f32.
	reference *observe.Runner
	kept      map[int][]*tensor.Tensor // The outputs in f32 that count, by sample.
	keptBytes int
	table     *calibrate.Table
}

func newBench(job Job, fitting []int) (b *bench, err error) {
	b = &bench{
		Job: job, limits: job.limits(), fitting: fitting, plain: job.Graph.Clone(),
		kept: map[int][]*tensor.Tensor{}, table: &calibrate.Table{Tensors: map[string]calibrate.Stats{}},
	}
	for _, n := range b.plain.Nodes {
		n.Precision = ""
		for _, v := range n.In {
			if v == nil || v.Const == nil {
				continue
			}
			if _, err := v.Const.Tensor(); err != nil { // Kept, or else every mix would derive it again.
				return nil, err
			}
		}
	}
	b.reference, err = observe.New(b.plain, nil, job.Calibration.Threads)
	return b, err
}

func (b *bench) progress(stage string, done, total int) {
	if b.Calibration.Progress != nil {
		b.Calibration.Progress(stage, done, total)
	}
}

// choose returns the mix that steps lead to, with its ranges, and its graph before the rewrite.
func (b *bench) choose(ctx context.Context, steps []option) (*Choice, *graph.Graph, error) {
	c, g := &Choice{Layers: map[string]lowp.Format{}, stated: b.Scales.Ranges}, b.Graph.Clone()
	for _, o := range steps {
		c.Layers[o.layer] = o.format
	}
	c.Apply(g)
	needed := retype.Needed(g, b.Scales)
	unmeasured := slices.DeleteFunc(calibrate.Tensors(b.plain), func(v *graph.Value) bool {
		_, measured := b.table.Tensors[v.Name]
		return measured || !slices.ContainsFunc(needed, func(w *graph.Value) bool { return w.Name == v.Name })
	})
	more, err := calibrate.Measure(ctx, b.plain, unmeasured, b.Samples.Subset(b.fitting), b.Calibration)
	if err != nil {
		return nil, nil, err
	}
	maps.Copy(b.table.Tensors, more.Tensors)
	if c.Ranges, err = b.table.Ranges(g, needed, b.MostRecent); err != nil {
		return nil, nil, err
	}
	maps.Copy(c.Ranges, b.Scales.Ranges)
	return c, g, nil
}

// run gives visit the outputs that count, of a mix and of f32, for each sample in turn until it returns false.
func (b *bench) run(ctx context.Context, steps []option, places []int, visit func(got, want []*tensor.Tensor) bool) error {
	c, g, err := b.choose(ctx, steps)
	if err != nil {
		return err
	}
	scales := b.Scales
	scales.Ranges = c.Ranges
	if err := retype.Rewrite(g, scales); err != nil {
		return err
	}
	runner, err := observe.New(g, nil, b.Calibration.Threads)
	if err != nil {
		return err
	}
	for batch, err := range b.Samples.Subset(places).Batches(ctx) {
		if err != nil {
			return err
		}
		inBatch := places[batch.First:][:batch.Count]
		got, err := b.outputs(ctx, runner, batch)
		var want [][]*tensor.Tensor
		if err == nil {
			want, err = b.references(ctx, batch, inBatch)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", b.Samples.Name(inBatch[0]), err)
		}
		for i := range got {
			if !visit(got[i], want[i]) {
				return nil
			}
		}
	}
	return nil
}

// outputs returns those that count, by sample.
func (b *bench) outputs(ctx context.Context, runner *observe.Runner, batch samples.Batch) ([][]*tensor.Tensor, error) {
	all, _, err := runner.Run(ctx, batch.Inputs)
	if err != nil {
		return nil, err
	}
	rows := make([][]*tensor.Tensor, batch.Count)
	for j, out := range b.Graph.Outputs {
		for i := 0; i < batch.Count && slices.Contains(b.Outputs, out.Name); i++ {
			row, err := batch.Row(all[j], i)
			if err == nil && b.MinAgreement > 0 && (!row.Type().IsFloat() || classes(row.Shape()) == 1) {
				err = fmt.Errorf("it is %v, which ranks no classes for minAgreement", row)
			}
			if err != nil {
				return nil, fmt.Errorf("output %q: %w; list the budget's outputs without it", out.Name, err)
			}
			rows[i] = append(rows[i], row)
		}
	}
	return rows, nil
}

func (b *bench) references(ctx context.Context, batch samples.Batch, places []int) (rows [][]*tensor.Tensor, err error) {
	for _, place := range places {
		if row, ok := b.kept[place]; ok {
			rows = append(rows, row)
		}
	}
	if len(rows) == len(places) {
		return rows, nil
	}
	rows, err = b.outputs(ctx, b.reference, batch)
	for i := 0; i < len(rows) && b.keptBytes < mostKept; i++ {
		b.kept[places[i]] = rows[i]
		for _, t := range rows[i] {
			b.keptBytes += len(t.Bytes())
		}
	}
	return rows, err
}

// scores holds, for each limit, the score of each sample.
type scores [][]float64

// misses counts the scores for limit l that are above a threshold.
func (s scores) misses(l int, threshold float64) (n int) {
	for _, score := range s[l] {
		if score > threshold {
			n++
		}
	}
	return n
}

// clear reports whether s clears the bar for each limit.
func (s scores) clear(bars []bar) bool {
	for l, bar := range bars {
		if s.misses(l, bar.threshold) > bar.misses {
			return false
		}
	}
	return true
}

// score runs a mix. It stops as soon as that cannot clear the bars, if there are any.
func (b *bench) score(ctx context.Context, stage string, steps []option, places []int, bars []bar) (scores, error) {
	s := make(scores, len(b.limits))
	err := b.run(ctx, steps, places, func(got, want []*tensor.Tensor) bool {
		b.progress(stage, len(s[0]), len(places))
		for l, limit := range b.limits {
			worst := 0.0
			for j := range want {
				if !got[j].Shape().Equal(want[j].Shape()) {
					worst = math.Inf(1)
					break
				}
				worst = max(worst, limit.score(got[j], want[j]))
			}
			s[l] = append(s[l], worst)
		}
		return s.clear(bars)
	})
	b.progress(stage, len(places), len(places))
	return s, err
}

// harm returns the squared error that a mix adds to that of base, in which each output counts by its bounds.
// Base is nil for f32. It also returns the mix's outputs.
func (b *bench) harm(ctx context.Context, steps []option, places []int, base [][]*tensor.Tensor) (sum float64, outputs [][]*tensor.Tensor, err error) {
	err = b.run(ctx, steps, places, func(got, want []*tensor.Tensor) bool {
		if base != nil {
			want = base[len(outputs)]
		}
		outputs = append(outputs, got)
		for j, w := range want {
			if !got[j].Shape().Equal(w.Shape()) {
				sum += 1e6 // As when a detector finds another box, which a few samples may be allowed.
				continue
			}
			var errors, size float64
			for i := range w.Len() {
				if x, y := got[j].Float(i), w.Float(i); math.Abs(y) <= math.MaxFloat32 {
					errors, size = errors+(x-y)*(x-y), size+y*y
				}
			}
			if b.bounded() {
				size = max(b.Atol*b.Atol*float64(w.Len()), b.Rtol*b.Rtol*size)
			}
			sum += errors / max(size, 1e-30)
		}
		return true
	})
	return sum, outputs, err
}
