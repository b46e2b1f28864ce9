// Package convert writes weights in another format, and says what that loses.
package convert

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/atomicfile"
	"github.com/kiln-engine/kiln/internal/safetensors"
	"github.com/kiln-engine/kiln/internal/wts"
)

// Options are the choices of `kiln convert`.
type Options struct {
	Dialect wts.Dialect  // Of a .wts output. Zero means A, or E for the extension .wts2.
	Float   tensor.DType // Of every floating-point tensor. Zero keeps each type, or widens it if it must.
}

// Result describes a finished conversion.
type Result struct {
	Tensors, Values int
	Notices         []string // Whatever changed besides the format.
}

// File converts the weights file in to the format that out's extension names.
func File(ctx context.Context, in, out string, options Options) (*Result, error) {
	options, err := options.resolve(out)
	if err != nil {
		return nil, err
	}
	source, err := weights.Open(in)
	if err != nil {
		return nil, err
	}
	defer func() { _ = source.Close() }()

	c := &conversion{Options: options, source: source}
	c.name()
	read := func(i int) (*tensor.Tensor, error) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		return c.read(i)
	}
	write := c.writeWTS
	if options.Dialect == 0 {
		write = c.writeSafetensors
	}
	if err := atomicfile.Write(out, func(w io.Writer) error { return write(w, read) }); err != nil {
		return nil, err
	}
	result := &Result{Tensors: len(source.Entries()), Notices: append(c.notices, c.changes.describe()...)}
	for _, e := range source.Entries() {
		result.Values += e.Shape.Len()
	}
	return result, nil
}

// resolve checks the options against the output's format. Afterwards, no dialect means safetensors.
func (o Options) resolve(out string) (Options, error) {
	switch strings.ToLower(filepath.Ext(out)) {
	case ".wts":
		o.Dialect = cmp.Or(o.Dialect, wts.A)
	case ".wts2":
		o.Dialect = cmp.Or(o.Dialect, wts.E)
	case ".safetensors":
		if o.Dialect != 0 {
			return o, fmt.Errorf("--dialect is for a .wts output, but %s is safetensors", out)
		}
	default:
		return o, fmt.Errorf("%s: the extension chooses the format: want .wts, .wts2 or .safetensors", out)
	}
	switch {
	case o.Float == 0 || o.holds(o.Float):
		return o, nil
	case o.Float == tensor.F16:
		return o, fmt.Errorf(".wts dialect %c holds only f32; for f16, choose --dialect D or E, or write .safetensors", o.Dialect)
	}
	return o, fmt.Errorf("no .wts dialect holds %v; write .safetensors", o.Float)
}

func (o Options) holds(dtype tensor.DType) bool { return o.Dialect == 0 || o.Dialect.Holds(dtype) }

// target returns the type in which values of the given type are written.
func (o Options) target(dtype tensor.DType) tensor.DType {
	switch {
	case dtype.IsFloat() && o.Float != 0:
		return o.Float
	case o.holds(dtype):
		return dtype
	case !dtype.IsFloat() && o.holds(tensor.I32):
		return tensor.I32
	}
	return tensor.F32
}

type conversion struct {
	Options
	source  *weights.File
	names   []string
	notices []string
	changes changes
}

type reader = func(i int) (*tensor.Tensor, error)

func (c *conversion) read(i int) (*tensor.Tensor, error) {
	t, err := c.source.Read(i)
	if err != nil {
		return nil, err
	}
	return c.changes.cast(c.source.Entries()[i].Name, t, c.target(t.Type()))
}

// name chooses the written names. They must differ, which those of .wts dialect F do not.
func (c *conversion) name() {
	for _, e := range c.source.Entries() {
		c.names = append(c.names, e.Name)
	}
	if len(slices.Compact(slices.Sorted(slices.Values(c.names)))) == len(c.names) {
		return
	}
	for i, name := range c.names {
		c.names[i] = fmt.Sprintf("%0*d.%s", len(fmt.Sprint(len(c.names))), i, name)
	}
	c.notices = append(c.notices, fmt.Sprintf("the input repeats names, so each is written after its position, as in %q", c.names[0]))
}

func (c *conversion) flat() bool {
	return slices.ContainsFunc(c.source.Entries(), func(e weights.Entry) bool { return e.Flat })
}

func (c *conversion) writeWTS(w io.Writer, read reader) error {
	lost := 0
	for _, e := range c.source.Entries() {
		if len(e.Shape) != 1 {
			lost++
		}
	}
	if c.Dialect == wts.E && c.flat() {
		return errors.New(".wts dialect E stores shapes, and the input has none; choose another dialect, or write .safetensors")
	}
	if c.Dialect != wts.E && lost > 0 {
		c.notices = append(c.notices, fmt.Sprintf(".wts dialect %c stores no shapes, so %s flattened; --dialect E keeps shapes", c.Dialect, tensorsWere(lost)))
	}
	return wts.Write(w, c.Dialect, c.names, read)
}

func (c *conversion) writeSafetensors(w io.Writer, read reader) error {
	var entries []safetensors.Entry
	for i, e := range c.source.Entries() {
		entries = append(entries, safetensors.Entry{Name: c.names[i], Type: c.target(e.Type), Shape: e.Shape})
	}
	metadata := c.source.Metadata()
	if c.flat() {
		if metadata == nil {
			metadata = map[string]string{}
		}
		metadata[safetensors.FlatKey] = "true"
		c.notices = append(c.notices, "the input stores no shapes, so every tensor is written flat; Kiln takes shapes from the layers, but other tools will need to reshape")
	}
	return safetensors.Write(w, entries, metadata, read)
}

func tensorsWere(n int) string {
	if n == 1 {
		return "1 tensor was"
	}
	return fmt.Sprintf("%d tensors were", n)
}
