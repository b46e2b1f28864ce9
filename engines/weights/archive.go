package weights

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/checkpoint"
	"github.com/kiln-engine/kiln/internal/npy"
)

// loadZip opens a PyTorch checkpoint or an .npz file.
func (f *File) loadZip(content *io.SectionReader) error {
	c, err := checkpoint.Open(content, content.Size())
	if errors.Is(err, checkpoint.ErrFormat) {
		return f.loadNPZ(content)
	}
	if err != nil {
		return err
	}
	for _, e := range c.Entries {
		f.entries = append(f.entries, Entry{Name: e.Name, Type: e.Type, Shape: e.Shape})
	}
	if len(c.Others) > 0 {
		f.metadata = map[string]string{"checkpoint.read": c.Part, "checkpoint.skipped": strings.Join(c.Others, ", ")}
	}
	f.read = c.Read
	return nil
}

func (f *File) loadNPZ(content *io.SectionReader) error {
	archive, err := npy.OpenArchive(content, content.Size())
	if errors.Is(err, npy.ErrNoArrays) {
		return errors.New("not weights: the file is a zip archive, but neither a PyTorch checkpoint nor an .npz; unpack it first")
	}
	if err != nil {
		return err
	}
	for _, name := range archive.Names() {
		dtype, shape, err := archive.Describe(name)
		if err != nil {
			return err
		}
		f.entries = append(f.entries, Entry{Name: name, Type: dtype, Shape: shape})
	}
	f.read = func(i int) (*tensor.Tensor, error) {
		array, err := archive.Read(f.entries[i].Name)
		if err != nil {
			return nil, err
		}
		t, err := array.Weight()
		if err != nil {
			return nil, fmt.Errorf("array %q: %w", f.entries[i].Name, err)
		}
		return t, nil
	}
	return nil
}
