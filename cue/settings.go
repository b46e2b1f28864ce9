package cue

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"cuelang.org/go/cue"

	"github.com/kiln-engine/kiln/internal/bytesize"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/level"
	"github.com/kiln-engine/kiln/internal/tensorrt"
)

var backends = []string{"cpu", tensorrt.Backend}

// tolerance returns n's tolerance, or nil if it sets no bound.
func (l *loader) tolerance(n *node, subject string) (t *Tolerance) {
	if n = n.good("tolerance"); len(n.each()) > 0 {
		l.decode(n, subject, &t)
	}
	return t
}

func (l *loader) targets(m *Model, subject string) {
	var all []string
	for _, p := range m.Precisions {
		all = append(all, p.Name)
	}
	for _, n := range l.entries(m.at, subject, "targets") {
		subject := fmt.Sprintf("target %q", n.key)
		l.usableName(n, subject)
		t := Target{Name: n.key, Backend: cmp.Or(n.field("backend").text(), n.key), OptimizationLevel: level.Default, Precisions: all, Pos: n.keyPos}
		if n.kind == cue.StructKind && !slices.Contains(backends, t.Backend) {
			pos, advice := n.keyPos, ` (a target's backend is its name, unless it is set)`
			if backend := n.field("backend"); backend != nil {
				pos, advice = backend.pos, ""
			}
			l.failAt(n, pos, subject, fmt.Sprintf("back end %q is not available: this version of Kiln has only %s%s",
				t.Backend, strings.Join(backends, " and "), advice))
			continue
		}
		if i := slices.IndexFunc(n.each(), func(kid *node) bool { return strings.HasPrefix(kid.key, "dla") }); i >= 0 {
			kid := n.each()[i]
			l.failAt(kid, kid.keyPos, subject, kid.key+" is not available: Kiln builds strongly typed plans, and only for the GPU, not for a DLA")
			continue
		}
		l.entry(n, subject, "#Target")
		l.backendSettings(&t, n, subject)
		l.decode(n.good("threads"), subject, &t.Threads)
		l.decode(n.good("optimizationLevel"), subject, &t.OptimizationLevel)
		t.Workspace = l.size(n.good("workspace"), subject)
		if chosen := n.good("precisions"); chosen != nil {
			t.Precisions = l.chosenPrecisions(m, chosen, subject)
		}
		m.Targets = append(m.Targets, t)
	}
	if len(m.Targets) == 0 {
		m.Targets = []Target{{Name: "cpu", Backend: "cpu", OptimizationLevel: level.Default, Precisions: all, Pos: m.Pos}}
	}
}

// backendSettings reads the settings that only TensorRT has, and refuses those of another back end than t's.
func (l *loader) backendSettings(t *Target, n *node, subject string) {
	if kid := n.good("threads"); kid != nil && t.Backend == tensorrt.Backend {
		l.failAt(kid, kid.keyPos, subject, "threads has no effect on back end tensorrt: a plan runs on a GPU")
	}
	for _, s := range tensorrt.Settings {
		kid := n.good(s.Name)
		if kid == nil {
			continue
		}
		if t.Backend != tensorrt.Backend {
			l.failAt(kid, kid.keyPos, subject, fmt.Sprintf("%s has no effect on back end %s: %s", s.Name, t.Backend, s.NotOnCPU))
			continue
		}
		value := string(kid.json())
		if s.Name == "tilingL2Limit" {
			value = strconv.FormatInt(l.size(kid, subject), 10)
			if tiling := t.TensorRT["tilingLevel"]; tiling == "" || tiling == "0" {
				l.failAt(kid, kid.keyPos, subject, "tilingL2Limit has no effect without a tilingLevel from 1")
			}
		} else if kid.kind == cue.StringKind {
			value = kid.text()
		}
		if t.TensorRT == nil {
			t.TensorRT = map[string]string{}
		}
		t.TensorRT[s.Name] = value
	}
}

// chosenPrecisions reads a list of some of the model's precisions.
func (l *loader) chosenPrecisions(m *Model, list *node, subject string) (chosen []string) {
	var all []string
	for _, p := range m.Precisions {
		all = append(all, p.Name)
	}
	if len(list.kids) == 0 {
		l.fail(list, subject, "precisions is empty, want at least one")
	}
	for _, p := range list.kids {
		if !slices.Contains(all, p.text()) {
			l.fail(p, subject, "the model has no precision %q; it has %s", p.text(), strings.Join(all, ", "))
		} else if !slices.Contains(chosen, p.text()) {
			chosen = append(chosen, p.text())
		}
	}
	return chosen
}

// size returns the bytes that n stands for, or 0 if it is absent.
func (l *loader) size(n *node, subject string) (bytes int64) {
	if n == nil || n.kind != cue.StringKind {
		l.decode(n, subject, &bytes)
		return bytes
	}
	bytes, err := bytesize.Parse(n.text())
	if err != nil {
		l.fail(n, subject, "%s is %s, %v", n.key, n.found(), err)
	}
	return bytes
}

func (l *loader) accuracyCase(m *Model, n *node) {
	subject := fmt.Sprintf("accuracy case %q", n.key)
	l.entry(n, subject, "#Case")
	inputs := m.inputNames()
	c := Case{Name: n.key, Tolerance: l.tolerance(n, subject), Pos: n.keyPos}
	if chosen := n.good("precisions"); chosen != nil {
		c.Precisions = l.chosenPrecisions(m, chosen, subject)
	}
	l.caseDims(m, &c, n.good("dims"), subject)
	if n.field("dataset") != nil {
		l.dataset(m, &c, n, subject)
		c.Tolerance = nil
		m.Accuracy = append(m.Accuracy, c)
		return
	}
	for _, key := range []string{"maxTop1Loss", "minAgreement"} {
		if kid := n.good(key); kid != nil {
			l.failAt(kid, kid.keyPos, subject, key+" has no effect: it is measured on a dataset, and the case has none")
		}
	}
	for _, kid := range n.good("outputs").each() {
		if l.isOutput(m, kid, kid.keyPos, kid.key, subject) {
			c.Outputs = append(c.Outputs, Tensor{kid.key, l.file(kid)})
		}
	}
	if activations := n.good("activations"); activations != nil {
		c.Activations = new(l.file(activations))
	}
	seeded := n.field("dims") != nil && n.field("outputs") == nil
	if n.field("inputs") == nil && !seeded && !n.bad {
		l.fail(n, subject, "inputs is missing, want a file for each of the model's inputs")
	}
	if given := n.good("inputs"); given != nil && len(inputs) > 0 {
		if c.Inputs = l.tensors(given, subject, "input", inputs, l.file); len(c.Inputs) == len(given.kids) && !seeded {
			for _, name := range inputs {
				if given.field(name) == nil {
					l.fail(given, subject, "there is no file for input %q", name)
				}
			}
		}
	}
	m.Accuracy = append(m.Accuracy, c)
}

func (l *loader) caseDims(m *Model, c *Case, dims *node, subject string) {
	if !l.decode(dims, subject, &c.Dims) {
		return
	}
	for _, n := range dims.each() {
		if i := slices.IndexFunc(m.Dims, func(d Dim) bool { return d.Name == n.key }); i >= 0 {
			if err := graph.Range(m.Dims[i]).Admit(c.Dims[n.key]); err != nil {
				l.fail(n, subject, "%v", err)
			}
		} else if declared := m.at.field("dims"); declared.field(n.key) == nil {
			l.failAt(n, n.keyPos, subject, fmt.Sprintf("no dimension named %q%s", n.key, hint(n.key, declared.keys(), "the model has")))
		}
	}
}

func (l *loader) tensors(files *node, subject, kind string, ports []string, resolve func(*node) File) []Tensor {
	var list []Tensor
	for _, n := range files.each() {
		if slices.Contains(ports, n.key) {
			list = append(list, Tensor{n.key, resolve(n)})
		} else {
			l.failAt(n, n.keyPos, subject, fmt.Sprintf("the model has no %s named %q%s", kind, n.key, hint(n.key, ports, "it has")))
		}
	}
	return list
}
