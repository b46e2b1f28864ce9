package cue

import (
	"cmp"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/internal/samples"
	"github.com/kiln-engine/kiln/internal/tensorfile"
)

// Dataset is many samples for an accuracy case.
type Dataset struct {
	Inputs []Tensor // One for each of the model's inputs.
	Labels *File    // Nil if the manifest names none.
	Output string   // The output that holds the classes' scores, or empty if the manifest names none.
	Pos    Pos
}

// samples reads a glob or a file for each of the model's inputs. n may be nil.
func (l *loader) samples(m *Model, n *node, subject string) []Tensor {
	if n == nil || len(m.Inputs) == 0 {
		return nil
	}
	list := l.tensors(n, subject, "input", m.inputNames(), l.glob)
	if len(list) == len(n.kids) {
		for _, name := range m.inputNames() {
			if n.field(name) == nil {
				l.fail(n, subject, "there are no samples for input %q", name)
			}
		}
	}
	return list
}

// glob is [loader.file] for samples.
func (l *loader) glob(n *node) File {
	f := l.place(n)
	f.Samples = true
	l.list(f)
	return f
}

// Paths returns the files that f stands for now: for samples those that match, and otherwise its path.
func (f File) Paths() []string {
	if matches, err := f.match(); f.Samples && err == nil {
		return matches
	}
	return []string{f.Path}
}

// Searches returns where the samples that f stands for are, and where new ones would join them.
// It returns none if f is one file.
func (f File) Searches() (searches []Search) {
	dir, pattern := f.Path, ""
	info, err := os.Stat(dir)
	for ; err != nil && strings.ContainsAny(dir, "*?["); info, err = os.Stat(dir) {
		dir, pattern = filepath.Dir(dir), path.Join(filepath.Base(dir), pattern)
	}
	switch {
	case !f.Samples, pattern == "" && (err != nil || !info.IsDir()):
		return nil
	case pattern != "" && !strings.Contains(pattern, "**"):
		return []Search{{dir, pattern}}
	}
	// A search has a fixed depth, so there is one for each depth so far.
	last, deepest := strings.ReplaceAll(path.Base(cmp.Or(pattern, "*")), "**", "*"), 0
	matches, _ := f.match()
	for _, match := range matches {
		if rel, err := filepath.Rel(dir, match); err == nil {
			deepest = max(deepest, strings.Count(filepath.ToSlash(rel), "/"))
		}
	}
	for depth := range deepest + 1 {
		searches = append(searches, Search{dir, strings.Repeat("*/", depth) + last})
	}
	return searches
}

// Missing says why f is not there, or returns nil if it is.
func (f File) Missing() error {
	_, err := f.match()
	return err
}

func (f File) match() ([]string, error) {
	if f.Samples {
		pattern, _ := tensorfile.SplitMember(f.Path)
		return samples.Match("", pattern)
	}
	if _, err := os.Stat(f.Path); err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", f.Path, cause(err))
	}
	return nil, nil
}

func (l *loader) dataset(m *Model, c *Case, n *node, subject string) {
	data := n.good("dataset")
	if data == nil {
		return
	}
	c.Dataset = &Dataset{Inputs: l.samples(m, data.field("inputs"), subject), Pos: data.keyPos}
	if labels := data.field("labels"); labels != nil {
		c.Dataset.Labels = new(l.file(labels))
	}
	if out := data.field("output"); out != nil && l.isOutput(m, out, out.pos, out.text(), subject) {
		c.Dataset.Output = out.text()
	}
	l.decode(n.good("maxTop1Loss"), subject, &c.MaxTop1Loss)
	l.decode(n.good("minAgreement"), subject, &c.MinAgreement)
	for _, key := range []string{"inputs", "outputs", "dims", "activations", "tolerance"} {
		if kid := n.good(key); kid != nil {
			l.failAt(kid, kid.keyPos, subject, fmt.Sprintf("%s has no effect beside dataset, which is judged by maxTop1Loss and minAgreement; move it to a case of its own", key))
		}
	}
}

// Files lists the files and globs that the case names.
func (c Case) Files() []File {
	tensors := slices.Concat(c.Inputs, c.Outputs)
	optional := []*File{c.Activations}
	if c.Dataset != nil {
		tensors, optional = append(tensors, c.Dataset.Inputs...), append(optional, c.Dataset.Labels)
	}
	return filesOf(tensors, optional...)
}

// Files lists the files and globs that the precision names.
func (p Precision) Files() []File {
	return filesOf(p.Calibration.Inputs, p.Calibration.Cache)
}

func filesOf(tensors []Tensor, optional ...*File) (files []File) {
	for _, t := range tensors {
		files = append(files, t.File)
	}
	for _, f := range optional {
		if f != nil {
			files = append(files, *f)
		}
	}
	return files
}
