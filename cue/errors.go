package cue

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Pos is a place in a manifest. Line is 0 when only the file is known.
type Pos struct {
	File         string
	Line, Column int
}

// String formats p as "file:line:column".
func (p Pos) String() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d:%d", p.File, p.Line, p.Column)
}

func (p Pos) sameLine(q Pos) bool { return p.File == q.File && p.Line == q.Line }

// Errorf returns an error at p.
func (p Pos) Errorf(format string, args ...any) *Error {
	return &Error{Pos: p, Err: fmt.Errorf(format, args...)}
}

// Error is one mistake in a manifest.
type Error struct {
	Pos   Pos
	Err   error
	Notes []*Error // Other places that bear on it.
}

func (e *Error) Error() string {
	text := e.Pos.String() + ": " + e.Err.Error()
	for _, note := range e.Notes {
		text += "\n    " + note.Error()
	}
	return text
}

func (e *Error) Unwrap() error { return e.Err }

// Errors is a list of independent mistakes.
type Errors []*Error

func (list Errors) Error() string {
	lines := make([]string, len(list))
	for i, e := range list {
		lines[i] = e.Error()
	}
	return strings.Join(lines, "\n")
}

func (list Errors) Unwrap() []error {
	errs := make([]error, len(list))
	for i, e := range list {
		errs[i] = e
	}
	return errs
}

// err returns the list in reading order and without repeats, or nil if it is empty.
func (list Errors) err() error {
	if len(list) == 0 {
		return nil
	}
	seen := map[string]bool{}
	list = slices.DeleteFunc(slices.Clone(list), func(e *Error) bool {
		text := e.Error()
		defer func() { seen[text] = true }()
		return seen[text]
	})
	slices.SortStableFunc(list, func(a, b *Error) int {
		return cmp.Or(cmp.Compare(a.Pos.File, b.Pos.File), a.Pos.Line-b.Pos.Line, a.Pos.Column-b.Pos.Column)
	})
	return list
}
