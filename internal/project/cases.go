package project

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/internal/accuracy"
	"github.com/kiln-engine/kiln/internal/samples"
	"github.com/kiln-engine/kiln/internal/suggest"
)

// choose returns the variants that have a case to run, and checks that t's settings suit those cases.
func (t Tester) choose(variants []Variant) (chosen []Variant, err error) {
	var all, running []string
	for _, v := range variants {
		for _, c := range casesOf(v.Model, v.Precision) {
			if !slices.Contains(all, c.Name) {
				all = append(all, c.Name)
			}
		}
		cases := t.cases(v.Model, v.Precision)
		if len(cases) > 0 {
			chosen = append(chosen, v)
		}
		for _, c := range cases {
			if name := fmt.Sprintf("%s of %s", c.Name, v.Model.Name); !slices.Contains(running, name) {
				running = append(running, name)
			}
			if t.Activations != "" && len(c.Inputs) < len(v.Model.Inputs) && len(cases) == 1 {
				return nil, fmt.Errorf("%s: case %q: activations need a case with a file for each input, holding the values that they were saved from", c.Pos, c.Name)
			}
		}
	}
	switch {
	case len(chosen) == 0:
		return nil, fmt.Errorf("there is no case %q to run (there are: %s)%s", t.Case, strings.Join(all, ", "), suggest.DidYouMean(t.Case, all))
	case t.Activations != "" && len(running) > 1:
		return nil, fmt.Errorf("%s holds the activations of one case, but there are %s; choose with --case or --model", t.Activations, strings.Join(running, ", "))
	}
	return chosen, nil
}

// cases returns those that t runs on an engine in precision p.
func (t Tester) cases(m *cue.Model, p cue.Precision) []accuracy.Case {
	cases := slices.DeleteFunc(casesOf(m, p), func(c accuracy.Case) bool { return t.Case != "" && c.Name != t.Case })
	if t.Activations != "" {
		for i, c := range cases {
			cases[i].Activations = &accuracy.Expected{Path: t.Activations, Pos: c.Pos}
		}
	}
	return cases
}

// casesOf returns the model's cases at a precision. No engine goes without one.
func casesOf(m *cue.Model, p cue.Precision) (cases []accuracy.Case) {
	for _, c := range m.Accuracy {
		if c.Tests(p) {
			cases = append(cases, caseOf(m, c, p))
		}
	}
	if cases != nil {
		return cases
	}
	c := accuracy.Case{Name: "seeded", Pos: m.Pos.String(), Tolerance: accuracy.Tolerance(p.Tolerance)}
	// The samples need not be at hand where a cache has taken their place.
	absent := func(in cue.Tensor) bool {
		_, err := samples.Match("", in.Path)
		return err != nil
	}
	if inputs := p.Calibration.Inputs; len(inputs) > 0 && !slices.ContainsFunc(inputs, absent) {
		c.Name, c.Sample = "calibration", new(request(m, inputs))
	}
	return []accuracy.Case{c}
}

func request(m *cue.Model, inputs []cue.Tensor) samples.Request {
	r := samples.Request{Patterns: map[string][]string{}, TruncateF64: m.TruncateF64}
	for _, in := range inputs {
		r.Patterns[in.Port] = []string{in.Path}
	}
	return r
}

func caseOf(m *cue.Model, from cue.Case, p cue.Precision) accuracy.Case {
	c := accuracy.Case{
		Name: from.Name, Pos: from.Pos.String(), Inputs: map[string]string{}, Tolerance: accuracy.Tolerance(from.ToleranceAt(p)),
		Dims: from.Dims, TruncateF64: m.TruncateF64,
	}
	for _, in := range from.Inputs {
		c.Inputs[in.Port] = in.Path
	}
	for _, out := range from.Outputs {
		c.Outputs = append(c.Outputs, accuracy.Expected{Output: out.Port, Path: out.Path, Pos: out.Pos.String()})
	}
	if f := from.Activations; f != nil {
		c.Activations = &accuracy.Expected{Path: f.Path, Pos: f.Pos.String()}
	}
	if d := from.Dataset; d != nil {
		c.Dataset = &accuracy.Dataset{
			Samples: request(m, d.Inputs), Output: d.Output,
			Limits: accuracy.Limits{MaxTop1Loss: from.MaxTop1Loss, MinAgreement: from.MinAgreement},
		}
		if d.Labels != nil {
			c.Dataset.Labels = d.Labels.Path
		}
		if d.Output == "" && len(m.Outputs) == 1 { // The engine may have debug outputs besides.
			c.Dataset.Output = m.Outputs[0].Name
		}
	}
	return c
}
