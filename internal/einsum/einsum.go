// Package einsum reads equations in Einstein's notation, as NumPy's einsum takes them.
package einsum

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Label names an axis: a letter, or for an axis under an ellipsis, its negative position from the ellipsis's end.
type Label int

func (l Label) String() string {
	if l < 0 {
		return "..."
	}
	return string(rune(l))
}

// Equation holds the label of each axis of each input, and of the output.
type Equation struct {
	In  [][]Label
	Out []Label
}

// Parse reads an equation for inputs of the given ranks. Its errors complete a sentence that starts "equation".
func Parse(text string, ranks []int) (Equation, error) {
	left, right, explicit := strings.Cut(strings.ReplaceAll(text, " ", ""), "->")
	terms := strings.Split(left, ",")
	if len(terms) != len(ranks) {
		return Equation{}, fmt.Errorf("has %d terms, but there are %d inputs", len(terms), len(ranks))
	}
	var e Equation
	widest := 0
	for i, term := range terms {
		before, after, ellipsis, err := split(term)
		if err != nil {
			return Equation{}, err
		}
		rest := ranks[i] - len(before) - len(after)
		if rest < 0 || rest > 0 && !ellipsis {
			return Equation{}, fmt.Errorf("has the term %q for input %d, which has %d dimensions", term, i+1, ranks[i])
		}
		e.In, widest = append(e.In, slices.Concat(before, elided(rest), after)), max(widest, rest)
	}
	all := slices.Concat(e.In...)
	if !explicit {
		e.Out = slices.DeleteFunc(e.Labels(), func(l Label) bool { return l >= 0 && count(all, l) > 1 })
		return e, nil
	}
	before, after, ellipsis, err := split(right)
	if err != nil {
		return Equation{}, err
	}
	if !ellipsis {
		widest = 0
	}
	e.Out = slices.Concat(before, elided(widest), after)
	for _, l := range e.Out {
		if count(e.Out, l) > 1 {
			return Equation{}, fmt.Errorf("repeats %q in the output", l)
		}
		if count(all, l) == 0 {
			return Equation{}, fmt.Errorf("has %q in the output, but in no input", l)
		}
	}
	return e, nil
}

// Labels returns every label once, sorted.
func (e Equation) Labels() []Label {
	all := slices.Concat(e.In...)
	slices.Sort(all)
	return slices.Compact(all)
}

// split returns a term's letters on each side of its ellipsis.
func split(term string) (before, after []Label, ellipsis bool, err error) {
	left, right, ellipsis := strings.Cut(term, "...")
	before, errBefore := letters(left)
	after, errAfter := letters(right)
	if errBefore != nil {
		return nil, nil, false, errBefore
	}
	return before, after, ellipsis, errAfter
}

func letters(text string) (labels []Label, err error) {
	for _, r := range text {
		if r == '.' {
			return nil, errors.New(`has dots that are not a term's one "..."`)
		}
		if (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') {
			return nil, fmt.Errorf("has %q where it needs a letter", r)
		}
		labels = append(labels, Label(r))
	}
	return labels, nil
}

func elided(axes int) (labels []Label) {
	for i := range axes {
		labels = append(labels, Label(i-axes))
	}
	return labels
}

func count(labels []Label, l Label) (n int) {
	for _, other := range labels {
		if other == l {
			n++
		}
	}
	return n
}
