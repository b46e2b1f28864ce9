// Package calibrate finds the ranges of a network's tensors on sample data, and keeps them in files.
package calibrate

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/retype"
)

// Method chooses a tensor's int8 range from its values.
type Method string

// The methods.
const (
	MinMax     Method = "minmax"     // Every value seen.
	Entropy    Method = "entropy"    // The range that changes the distribution least, by Kullback-Leibler divergence.
	Percentile Method = "percentile" // All but a stated share at each end.
	TensorRT   Method = "tensorrt"   // Not to be asked for: the ranges come from TensorRT's cache.
)

// The settings that [Options] leaves open.
const (
	DefaultMethod     = Percentile
	DefaultPercentile = 99.999
	DefaultHistory    = 1024
)

// Options are the settings of a calibration. The zero value takes the defaults, and suits any cache.
type Options struct {
	Method     Method
	Percentile float64
	History    int // How many of the last calls an fp8 scale looks back on.
	Threads    int
	Progress   func(stage string, done, total int)
}

// Check reports a setting that cannot take effect.
func (o Options) Check() error {
	switch {
	case !slices.Contains([]Method{"", MinMax, Entropy, Percentile}, o.Method):
		return fmt.Errorf("the calibration method is %q, want %s, %s or %s", o.Method, MinMax, Entropy, Percentile)
	case o.Percentile != 0 && !(o.Percentile > 50 && o.Percentile <= 100):
		return fmt.Errorf("the percentile is %v, want more than 50 and at most 100, such as 99.99", o.Percentile)
	case o.Percentile != 0 && cmp.Or(o.Method, Percentile) != Percentile:
		return fmt.Errorf("a percentile has no effect on the method %s", o.Method)
	case o.History < 0:
		return fmt.Errorf("the history has length %d, want at least 1", o.History)
	}
	return nil
}

func (o Options) withDefaults() Options {
	if o.Percentile != 0 {
		o.Method = Percentile
	}
	if o.Method = cmp.Or(o.Method, DefaultMethod); o.Method == Percentile {
		o.Percentile = cmp.Or(o.Percentile, DefaultPercentile)
	}
	o.History = cmp.Or(o.History, DefaultHistory)
	return o
}

// Table is the result of a calibration.
type Table struct {
	Model      string // The network's [Digest]. It and Data are set only in a table that is meant for a file.
	Data       string // The samples' digest.
	Samples    int
	Method     Method
	Percentile float64
	History    int
	Tensors    map[string]Stats // By the names of values.

	origin string // The file that it was read from.
}

// Stats is what is known of one tensor. A table from TensorRT has only Int8.
type Stats struct {
	Seen      lowp.Range // The extremes of its finite values.
	Int8      lowp.Range // What the method chose. It holds 0.
	Unbounded bool       // It held an infinity or a NaN, so that no grid spans it.
	Recent    float32    // The largest magnitude in the history.
	Last      float32    // The largest magnitude in the last call.
}

// Tensors lists every value of g that can be calibrated.
func Tensors(g *graph.Graph) (values []*graph.Value) {
	for _, in := range g.Inputs {
		values = append(values, in.Value)
	}
	for _, n := range g.Nodes {
		values = append(values, n.Out...)
	}
	return slices.DeleteFunc(values, func(v *graph.Value) bool { return v.Type != tensor.F32 })
}

// Lacks reports whether t knows nothing of v.
func (t *Table) Lacks(v *graph.Value) bool {
	_, ok := t.Tensors[v.Name]
	return !ok
}

func (t *Table) missing(values []*graph.Value) []*graph.Value {
	return slices.DeleteFunc(slices.Clone(values), func(v *graph.Value) bool { return !t.Lacks(v) })
}

// Largest returns the largest finite magnitude that a tensor reached.
func (t *Table) Largest(name string) float32 { return magnitude(t.Tensors[name].Seen) }

func magnitude(r lowp.Range) float32 { return max(r.Max, -r.Min, 0) }

// Ranges returns the range of each value, for the format of the nodes of g that read it. In fp8 that is the
// largest magnitude in the history, or with mostRecent in the last call.
func (t *Table) Ranges(g *graph.Graph, values []*graph.Value, mostRecent bool) (map[string]lowp.Range, error) {
	ranges, fp8 := map[string]lowp.Range{}, readInFP8(g)
	var missing []string
	for _, v := range values {
		s, ok := t.Tensors[v.Name]
		switch {
		case !ok:
			missing = append(missing, v.Name)
		case s.Unbounded:
			return nil, fmt.Errorf("%q holds an infinity or a NaN on the samples, even in f32, so no scale fits it; keep the layers that read it in f32, or state its range", v.Name)
		case !fp8[v]:
			ranges[v.Name] = s.Int8
		case t.Method == TensorRT:
			return nil, fmt.Errorf("%s holds TensorRT's int8 ranges, and not the maxima that fp8 needs", t.origin)
		case mostRecent:
			ranges[v.Name] = lowp.Range{Min: -s.Last, Max: s.Last}
		default:
			ranges[v.Name] = lowp.Range{Min: -s.Recent, Max: s.Recent}
		}
	}
	if missing != nil {
		return nil, fmt.Errorf("%s: %w; name samples to calibrate on, or state the ranges", cmp.Or(t.origin, "calibration"), &retype.MissingRanges{Tensors: missing})
	}
	return ranges, nil
}

// readInFP8 returns the values that reach an fp8 layer unchanged.
func readInFP8(g *graph.Graph) map[*graph.Value]bool {
	fp8 := map[*graph.Value]bool{}
	for _, n := range slices.Backward(g.Nodes) {
		if lowp.FormatOf(n).FP8() {
			fp8[n.In[0]] = true
		}
		if slices.ContainsFunc(n.Out, func(v *graph.Value) bool { return fp8[v] }) {
			for _, v := range lowp.Picks(n) {
				fp8[v] = true
			}
		}
	}
	return fp8
}
