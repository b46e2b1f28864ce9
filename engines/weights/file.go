package weights

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/safetensors"
	"github.com/kiln-engine/kiln/internal/sniff"
	"github.com/kiln-engine/kiln/internal/wts"
)

// File is a weights file, open as a [Source]. Several goroutines may read from it at once.
type File struct {
	path     string
	file     *os.File
	entries  []Entry
	metadata map[string]string
	read     func(i int) (*tensor.Tensor, error)
}

// Open opens a .wts or safetensors file, telling which from its content.
// A .wts file is read whole. Of a safetensors file only the header is, and each tensor when it is asked for.
func Open(path string) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	f := &File{path: path, file: file}
	if err := f.load(); err != nil {
		_ = file.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return f, nil
}

// Entries describes the tensors, in stored order. The caller must not change the result.
func (f *File) Entries() []Entry { return f.entries }

// Read returns the tensor that Entries()[i] describes. The caller must not change it.
// It stays valid after Close. A tensor of a type that Kiln lacks, such as f64, is listed as f32 and refused here.
func (f *File) Read(i int) (*tensor.Tensor, error) {
	if i < 0 || i >= len(f.entries) {
		return nil, fmt.Errorf("%s: no tensor %d among %d", f.path, i, len(f.entries))
	}
	t, err := f.read(i)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.path, err)
	}
	return t, nil
}

// Metadata returns a copy of the notes that the file carries, if its format has any.
func (f *File) Metadata() map[string]string { return maps.Clone(f.metadata) }

// Close releases the file. Keep it open until the engine is built, which is when tensors are read.
func (f *File) Close() error { return f.file.Close() }

func (f *File) load() error {
	content, err := contentOf(f.file)
	if err != nil {
		return err
	}
	head := make([]byte, min(content.Size(), sniff.HeadSize))
	if _, err := io.ReadFull(content, head); err != nil {
		return err
	}
	if sniff.IsSafetensors(head) {
		return f.loadSafetensors(content)
	}
	if err := f.loadWTS(content); !errors.Is(err, wts.ErrFormat) {
		return err
	}
	if is := sniff.Describe(head); is != "" {
		return fmt.Errorf("not .wts or safetensors weights: the file is %s", is)
	}
	return fmt.Errorf("not .wts or safetensors weights: the file starts with %q, and a .wts file with a line that holds only the number of tensors", head[:min(len(head), 24)])
}

// contentOf gives random access to file, which for a pipe means reading it into memory.
func contentOf(file *os.File) (*io.SectionReader, error) {
	info, err := file.Stat()
	switch {
	case err != nil:
		return nil, err
	case info.Mode().IsRegular():
		return io.NewSectionReader(file, 0, info.Size()), nil
	case info.IsDir():
		return nil, errors.New("is a folder, want a .wts or safetensors file")
	case info.Mode()&os.ModeDevice != 0:
		return nil, errors.New("is a device, want a .wts or safetensors file")
	}
	data, err := io.ReadAll(file)
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))), err
}

func (f *File) loadWTS(content *io.SectionReader) error {
	w, err := wts.Read(content, content.Size())
	if err != nil {
		return err
	}
	for i, t := range w.Tensors {
		f.entries = append(f.entries, Entry{Name: w.Names[i], Type: t.Type(), Shape: t.Shape(), Flat: w.Flat})
	}
	f.read = func(i int) (*tensor.Tensor, error) { return w.Tensors[i], nil }
	return nil
}

func (f *File) loadSafetensors(content *io.SectionReader) error {
	s, err := safetensors.Open(content, content.Size())
	if err != nil {
		return err
	}
	flat := s.Metadata[safetensors.FlatKey] == "true"
	for _, e := range s.Entries {
		// Another tool may have given a tensor its shape and kept the mark.
		f.entries = append(f.entries, Entry{Name: e.Name, Type: e.Type, Shape: e.Shape, Flat: flat && len(e.Shape) == 1})
	}
	f.metadata, f.read = s.Metadata, s.Read
	return nil
}
