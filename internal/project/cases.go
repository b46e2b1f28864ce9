package project

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/internal/accuracy"
	"github.com/kiln-engine/kiln/internal/samples"
	"github.com/kiln-engine/kiln/internal/suggest"
	"github.com/kiln-engine/kiln/internal/tensorfile"
)

// choose returns the variants that have a case to run, and checks that t's settings suit those cases.
func (t Tester) choose(variants []Variant) (chosen []Variant, err error) {
	var all, running []string
	for _, v := range variants {
		for _, c := range t.allCases(v) {
			if !slices.Contains(all, c.Name) {
				all = append(all, c.Name)
			}
		}
		cases := t.cases(v)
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

// cases returns those that t runs on the variant's engine.
func (t Tester) cases(v Variant) []accuracy.Case {
	cases := slices.DeleteFunc(t.allCases(v), func(c accuracy.Case) bool { return t.Case != "" && c.Name != t.Case })
	if t.Activations != "" {
		for i, c := range cases {
			cases[i].Activations = &accuracy.Expected{Path: t.Activations, Pos: c.Pos}
		}
	}
	return cases
}

// allCases returns the cases that apply to a variant. No engine goes without one.
func (t Tester) allCases(v Variant) (cases []accuracy.Case) {
	m, p := v.Model, v.Precision
	for _, c := range m.Accuracy {
		if c.Tests(p) {
			cases = append(cases, caseOf(m, c, p))
		}
	}
	if cases != nil {
		return cases
	}
	c := accuracy.Case{Name: "seeded", Pos: m.Pos.String(), Tolerance: accuracy.Tolerance(p.Tolerance), Default: cue.Case{}.DefaultsAt(p)}
	if r := settings(v, t.Options).Calibration.Samples; atHand(r) {
		c.Name, c.Sample = "calibration", &r
	}
	return []accuracy.Case{c}
}

// atHand reports whether there are samples. Those for calibration may be absent where a cache has taken their place.
func atHand(r samples.Request) bool {
	for _, patterns := range r.Patterns {
		for _, pattern := range patterns {
			file, _ := tensorfile.SplitMember(pattern)
			if _, err := samples.Match(r.Dir, file); err != nil {
				return false
			}
		}
	}
	return !r.Empty()
}

func caseOf(m *cue.Model, from cue.Case, p cue.Precision) accuracy.Case {
	c := accuracy.Case{
		Name: from.Name, Pos: from.Pos.String(), Inputs: map[string]string{}, Tolerance: accuracy.Tolerance(from.ToleranceAt(p)),
		Default: from.DefaultsAt(p), Dims: from.Dims, TruncateF64: m.TruncateF64,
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
			Samples: m.Samples(d.Inputs), Output: d.Output,
			Limits: accuracy.Limits{MaxTop1Loss: from.MaxTop1Loss, MinAgreement: from.MinAgreement},
		}
		if d.Labels != nil {
			c.Dataset.Labels = d.Labels.Path
		}
		if d.Output == "" && (len(m.Outputs) == 1 || m.Outputs[1].Debug) { // The engine may have debug outputs besides.
			c.Dataset.Output = m.Outputs[0].Name
		}
	}
	return c
}
