package accuracy

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/rank"
	"github.com/kiln-engine/kiln/internal/samples"
)

// Dataset is a case of many samples, which is judged by the class that ranks first.
type Dataset struct {
	Samples samples.Request
	Labels  string // A file with each sample's class. Without it, the samples' folders tell.
	Output  string // The one that holds the scores. It may be empty if there is no other.
	Limits

	Progress func(done, total int) // It may be nil.
}

// Limits are what a data set is held to. If both are nil, there is a default.
type Limits struct {
	MaxTop1Loss  *float64 // In points, against f32.
	MinAgreement *float64 // A share.
}

// What a data set without limits is held to: the first if its samples have classes, and else the second.
const (
	defaultMaxTop1Loss  = 1.0
	defaultMinAgreement = 0.95
)

// score runs r's data set, and sets r's score and inputs.
func (s Subject) score(ctx context.Context, r *Result) error {
	d := r.Case.Dataset
	out, err := s.scoresOutput(d.Output)
	if err != nil {
		return err
	}
	set, err := samples.Open(s.Graph, d.Samples)
	if err != nil {
		return err
	}
	score := &Score{Output: out.Name, Classes: out.Labels, Limits: d.Limits, Samples: make([]Prediction, set.Len())}
	base := s.Baseline.classes[r.Case.Name]
	known, worst := base != nil, -1
	for batch, err := range set.Batches(ctx) {
		if err != nil {
			return err
		}
		got, width, err := s.classify(ctx, s.Run, out.Name, batch)
		if err == nil && !known {
			var want []int
			want, _, err = s.classify(ctx, s.Baseline.Run, out.Name, batch)
			base = append(base, want...)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", set.Name(batch.First), err)
		}
		if batch.First == 0 { // Only now is the number of classes sure.
			if err := score.label(d.Labels, set, width); err != nil {
				return err
			}
		}
		for i, class := range got {
			p := &score.Samples[batch.First+i]
			p.Name, p.Engine, p.F32 = set.Name(batch.First+i), class, base[batch.First+i]
			if p.severity() > worst {
				worst, r.Inputs, r.Sample = p.severity(), batch.Inputs, p.Name
			}
		}
		if d.Progress != nil {
			d.Progress(batch.First+batch.Count, set.Len())
		}
	}
	if s.Baseline.classes == nil {
		s.Baseline.classes = map[string][]int{}
	}
	s.Baseline.classes[r.Case.Name], r.Score = base, score
	return nil
}

func (s Subject) scoresOutput(name string) (*graph.Output, error) {
	outputs := s.Graph.Outputs
	if name != "" {
		if i := slices.IndexFunc(outputs, func(out *graph.Output) bool { return out.Name == name }); i >= 0 {
			return outputs[i], nil
		}
		return nil, fmt.Errorf("the engine has no output %q", name)
	}
	if len(outputs) == 1 {
		return outputs[0], nil
	}
	var names []string
	for _, out := range outputs {
		names = append(names, out.Name)
	}
	return nil, fmt.Errorf("the engine has the outputs %s; say which holds the classes' scores, with dataset: output", strings.Join(names, ", "))
}

// classify returns the top class of each of the batch's samples, and the number of classes.
func (s Subject) classify(ctx context.Context, run Reference, output string, batch samples.Batch) (classes []int, width int, err error) {
	outputs, err := run(ctx, s.byName(batch.Inputs))
	if err != nil {
		return nil, 0, err
	}
	if outputs[output] == nil {
		return nil, 0, fmt.Errorf("the network has no output %q", output)
	}
	for i := range batch.Count {
		row, err := batch.Row(outputs[output], i)
		if err != nil {
			return nil, 0, fmt.Errorf("output %q: %w", output, err)
		}
		if width = rank.Width(row.Shape()); width < 2 || width != row.Len() {
			return nil, 0, fmt.Errorf("output %q has shape %v for one sample, want one score for each of two classes or more", output, row.Shape())
		}
		classes = append(classes, topClass(row))
	}
	return classes, width, nil
}

func topClass(row *tensor.Tensor) int {
	for i := range row.Len() {
		if v := row.Float(i); math.IsNaN(v) || math.IsInf(v, 1) { // Minus infinity is a probability of 0.
			return NoClass
		}
	}
	if top := rank.Top(row, 0, row.Len(), 1)[0]; finite(row.Float(top)) {
		return top
	}
	return NoClass
}

// label gives each sample its class, and settles the limits.
func (s *Score) label(file string, set *samples.Set, width int) (err error) {
	if len(s.Classes) != width {
		s.Classes = nil
	}
	files := make([]string, set.Len())
	for i := range files {
		files[i] = set.File(i)
	}
	var labels []int
	if file != "" {
		labels, err = readLabels(file, files, classes{s.Classes, width})
	} else {
		labels, err = folderLabels(files, classes{s.Classes, width})
	}
	if err != nil {
		return err
	}
	for i, label := range labels {
		s.Samples[i].Label = label
	}
	switch s.Labelled = labels != nil; {
	case !s.Labelled && s.MaxTop1Loss != nil:
		return errors.New("maxTop1Loss needs each sample's class: name a file with dataset: labels, or put each class in a folder of its own")
	case s.Limits != Limits{}:
	case s.Labelled:
		s.MaxTop1Loss = new(defaultMaxTop1Loss)
	default:
		s.MinAgreement = new(defaultMinAgreement)
	}
	return nil
}
