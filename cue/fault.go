package cue

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"cuelang.org/go/cue"
	cueerrors "cuelang.org/go/cue/errors"
)

// fault is an error of the evaluator's, in our words.
type fault struct {
	pos     Pos
	problem string // Completes a sentence that starts with the field's name.
	whole   bool   // The problem is a sentence of its own.
	also    []Pos  // Other places that led to it.
}

// explain says why n has no value.
func (s *source) explain(n *node) []fault {
	if faults := s.parameterFaults(n); len(faults) > 0 {
		return faults
	}
	errs := cueerrors.Errors(n.value.Err())
	if len(errs) == 0 {
		return []fault{{pos: n.pos, problem: "has no value yet, want " + describe(n.value)}}
	}
	if format, _ := errs[0].Msg(); strings.Contains(format, "empty disjunction") && len(errs) > 1 {
		// The rest say why each alternative fails. The last is the most general, as defaults come first.
		errs = errs[len(errs)-1:]
	}
	var faults []fault
	for _, e := range errs {
		f := fault{pos: n.pos, problem: reword(e)}
		for _, p := range cueerrors.Positions(e) {
			if pos, own := s.position(p); own && !slices.ContainsFunc(f.also, pos.sameLine) {
				f.also = append(f.also, pos)
			}
		}
		// n's own position may be that of a constraint far away, or of the struct around it.
		if len(f.also) > 0 && !slices.ContainsFunc(f.also, n.pos.sameLine) {
			f.pos = f.also[len(f.also)-1]
		}
		f.also = slices.DeleteFunc(f.also, f.pos.sameLine)
		faults = append(faults, f)
	}
	return faults
}

// parameterFaults explains the mistakes in a block's #with.
func (s *source) parameterFaults(block *node) []fault {
	with := block.value.LookupPath(cue.MakePath(cue.Def("#with")))
	if !with.Exists() {
		return nil
	}
	params, err := with.Fields(cue.Optional(true), cue.Definitions(true))
	if err != nil {
		return nil
	}
	var known []string
	var unknown []*node
	var wrong, missing []fault
	for params.Next() {
		name, v := strings.TrimRight(params.Selector().String(), "?!"), params.Value()
		n := &node{key: name}
		s.locate(n, v, block)
		n.value, _ = v.Default()
		errs := cueerrors.Errors(v.Err())
		if slices.ContainsFunc(errs, func(e cueerrors.Error) bool {
			format, _ := e.Msg()
			return format == "field not allowed" && len(e.Path()) > 0 && e.Path()[len(e.Path())-1] == name
		}) {
			unknown = append(unknown, n)
			continue
		}
		known = append(known, name)
		switch {
		case params.IsOptional():
		case len(errs) > 0:
			for _, f := range s.explain(n) {
				f.problem, f.whole = fmt.Sprintf("parameter %s %s", name, cmp.Or(noSuchChoice(errs), f.problem)), true
				wrong = append(wrong, f)
			}
		case !n.value.IsConcrete():
			missing = append(missing, fault{pos: block.pos, whole: true, problem: fmt.Sprintf("parameter %s is missing, want %s", name, describe(v))})
		}
	}
	for _, n := range unknown {
		wrong = append(wrong, fault{pos: n.keyPos, whole: true, problem: fmt.Sprintf("unknown parameter %q%s", n.key, hint(n.key, known, "the block takes"))})
	}
	if len(wrong) > 0 {
		return wrong // A parameter that seems to be missing is likely the misspelt one.
	}
	return missing
}

// noSuchChoice words the errors of a value that conflicts with each of several choices, and no others.
func noSuchChoice(errs []cueerrors.Error) string {
	var values []string
	for _, e := range errs {
		if format, args := e.Msg(); format == "conflicting values %s and %s" {
			values = append(values, fmt.Sprint(args[0]), fmt.Sprint(args[1]))
		}
	}
	for _, given := range values {
		choices := slices.DeleteFunc(slices.Clone(values), func(v string) bool { return v == given })
		if len(choices) > 1 && 2*len(choices) == len(values) {
			slices.SortFunc(choices, func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
			return fmt.Sprintf("is %s, want one of %s", given, strings.Join(choices, ", "))
		}
	}
	return ""
}

// rewordings maps the starts of the evaluator's messages to ours, which take the same arguments.
var rewordings = []struct{ theirs, ours string }{
	{"invalid value %s (does not satisfy %s)", "is %[1]v, want a value that satisfies %[2]v"},
	{"incompatible list lengths", "cannot have both %[1]v and %[2]v elements; to change a list of layers, use edit or append"},
	{"field not allowed", "is not a field of the definition that it is combined with"},
	{"undefined field", "refers to the field %[1]v, which does not exist"},
	{"cannot reference optional field", "refers to the field %[1]v, which is not given"},
	{"required field missing", "refers to the field %[1]v, which is not given"},
	{"field is required but not present", "is missing"},
	{"index out of range [%d] with length %d", "takes element %[1]v of a list that has %[2]v, counted from 0"},
	{"invalid operands %s and %s to '%s'", "applies %[3]v to %[1]v and %[2]v, which it cannot combine"},
	{"non-concrete", "is computed from something that has no value yet"},
	{"incomplete", "is computed from something that has no value yet"},
	{"unresolved disjunction", "is computed from a choice that has not been made"},
	{"explicit error", "is marked as an error"},
	{"structural cycle", "contains itself"},
	{"cycle", "is computed from itself"},
}

var boundWords = strings.NewReplacer(">=", "at least ", "<=", "at most ", ">", "above ", "<", "below ", "!=", "anything but ", "=~", "a match for ")

func reword(e cueerrors.Error) string {
	format, args := e.Msg()
	text := cueerrors.StringWithConfig(e, &cueerrors.Config{OmitPath: true})
	if strings.HasPrefix(format, "conflicting values") && len(args) >= 2 {
		for i := range 2 {
			if wanted, ok := kindNames[fmt.Sprint(args[i])]; ok {
				return fmt.Sprintf("is %v, want %s", args[1-i], wanted)
			}
		}
		// The evaluator's order varies with how the two were combined.
		a, b := fmt.Sprint(args[0]), fmt.Sprint(args[1])
		return fmt.Sprintf("cannot be both %s and %s", min(a, b), max(a, b))
	}
	if strings.Contains(format, "out of bound") && len(args) >= 2 {
		return fmt.Sprintf("is %v, want %s", args[0], boundWords.Replace(fmt.Sprint(args[1])))
	}
	for _, r := range rewordings {
		if !strings.HasPrefix(format, r.theirs) {
			continue
		}
		if !strings.Contains(r.ours, "%") {
			return r.ours
		}
		if ours := fmt.Sprintf(r.ours, args...); !strings.Contains(ours, "%!") {
			return ours
		}
	}
	if strings.Contains(text, "non-concrete") || strings.Contains(text, "incomplete") {
		return "is computed from something that has no value yet"
	}
	return "cannot be computed: " + text
}
