// Package project builds and tests the engines that a manifest declares.
package project

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/internal/suggest"
)

// Variant is one engine of a manifest: a model, for a target, in a precision.
type Variant struct {
	Model     *cue.Model
	Target    cue.Target
	Precision cue.Precision
}

// String names v for messages: "resnet50 (cpu, f32)".
func (v Variant) String() string {
	return fmt.Sprintf("%s (%s, %s)", v.Model.Name, v.Target.Name, v.Precision.Name)
}

// Filter picks variants. An empty field matches all.
type Filter struct{ Model, Target, Precision string }

// Select returns the variants that match f, in the order written. None is an error.
func Select(m *cue.Manifest, f Filter) ([]Variant, error) {
	models, err := m.Select(f.Model)
	if err != nil {
		return nil, err
	}
	var (
		variants            []Variant
		targets, precisions []string
	)
	for _, model := range models {
		for _, target := range model.Targets {
			if targets = append(targets, target.Name); f.Target != "" && f.Target != target.Name {
				continue
			}
			for _, name := range target.Precisions {
				precisions = append(precisions, name)
				if p, ok := model.Precision(name); ok && (f.Precision == "" || f.Precision == name) {
					variants = append(variants, Variant{model, target, p})
				}
			}
		}
	}
	switch {
	case len(variants) > 0:
		return variants, nil
	case f.Target != "" && !slices.Contains(targets, f.Target):
		return nil, noMatch(m, "target", f.Target, targets)
	}
	return nil, noMatch(m, "precision", f.Precision, precisions)
}

func noMatch(m *cue.Manifest, kind, name string, names []string) error {
	slices.Sort(names)
	names = slices.Compact(names)
	return fmt.Errorf("%s: no engine has %s %q (declared: %s)%s", m.Path, kind, name, strings.Join(names, ", "), suggest.DidYouMean(name, names))
}

// byModel splits variants into runs that share a model, and so its weights.
func byModel(variants []Variant) [][]Variant {
	var runs [][]Variant
	for i, v := range variants {
		if i == 0 || v.Model != variants[i-1].Model {
			runs = append(runs, nil)
		}
		runs[len(runs)-1] = append(runs[len(runs)-1], v)
	}
	return runs
}
