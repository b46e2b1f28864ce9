// Package onnx reads ONNX files into lists of Kiln's layers, and writes Kiln's graphs as ONNX.
//
// Each family of operators has a file that registers its converters, in both directions.
package onnx

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"

	"github.com/kiln-engine/kiln/internal/sniff"
)

// File is an ONNX model whose weights are read when they are needed.
type File struct {
	name  string // The file's, without folder and extension.
	dir   string // Holds the external data. Empty for a model that is in memory.
	data  io.ReaderAt
	model *modelProto

	listing  sync.Once
	contents *contents // Set by stored.

	mu       sync.Mutex
	external map[string]*os.File // By location.
}

// Open reads the structure of the model at path. The caller must close it, once the weights have been read.
func Open(path string) (*File, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file, want an ONNX model", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	f, err := parse(file, info.Size())
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), file.Close())
	}
	f.dir, f.name = filepath.Dir(path), strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	return f, nil
}

// Parse reads a model that is in memory, and so can have no external data.
func Parse(data []byte) (*File, error) { return parse(bytes.NewReader(data), int64(len(data))) }

func parse(data io.ReaderAt, size int64) (*File, error) {
	f := &File{data: data, external: map[string]*os.File{}}
	err := attempt(func() {
		r := &reader{file: data, budget: maxEntries}
		if f.model = r.model(span{0, size}); f.model.graph == nil {
			refuse("the file holds no graph")
		}
		if len(f.model.opsets) == 0 {
			refuse("the file names no operator set, so it is cut short or damaged")
		}
	})
	if err == nil {
		return f, nil
	}
	head := make([]byte, min(size, sniff.HeadSize))
	if readAt(data, head, 0) != nil {
		return nil, err
	}
	switch kind := sniff.Describe(head); {
	case kind != "" && !strings.Contains(kind, "an ONNX"):
		return nil, fmt.Errorf("not an ONNX model: the file is %s", kind)
	case kind == "":
		return nil, fmt.Errorf("not a readable ONNX model: %w", err)
	}
	return nil, err
}

// Close releases the model's files.
func (f *File) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	var errs []error
	if closer, ok := f.data.(io.Closer); ok {
		errs = append(errs, closer.Close())
	}
	for _, file := range f.external {
		errs = append(errs, file.Close())
	}
	return errors.Join(errs...)
}

// locate returns the file and the offset of a tensor's external data.
func (f *File) locate(t *tensorProto) (*os.File, int64, error) {
	location := t.external["location"]
	file, err := f.openExternal(location)
	if err != nil {
		return nil, 0, fmt.Errorf("is stored in %q: %w", location, err)
	}
	info, err := file.Stat()
	if err != nil {
		return nil, 0, err
	}
	numbers := map[string]int64{"offset": 0, "length": t.size()}
	for _, key := range []string{"offset", "length"} {
		if text, ok := t.external[key]; ok {
			if numbers[key], err = strconv.ParseInt(text, 10, 64); err != nil || numbers[key] < 0 {
				return nil, 0, fmt.Errorf("has the %s %q in %q, want a number of bytes", key, text, location)
			}
		}
	}
	offset := numbers["offset"]
	if length := numbers["length"]; length != t.size() && length != 0 { // 0 stands for no length.
		return nil, 0, fmt.Errorf("has %d bytes in %q, want %d for %v %v", length, location, t.size(), t.code, t.shape)
	}
	if offset > info.Size()-t.size() {
		head := make([]byte, min(info.Size(), sniff.HeadSize))
		is := "cut short"
		if readAt(file, head, 0) == nil && sniff.Describe(head) != "" {
			is = sniff.Describe(head)
		}
		return nil, 0, fmt.Errorf("takes %d bytes from byte %d of %q, which has only %d: the file is %s", t.size(), offset, location, info.Size(), is)
	}
	return file, offset, nil
}

func (f *File) readExternal(t *tensorProto, data []byte) error {
	file, offset, err := f.locate(t)
	if err != nil {
		return err
	}
	return readAt(file, data, offset)
}

func (f *File) openExternal(location string) (*os.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if file := f.external[location]; file != nil {
		return file, nil
	}
	if f.dir == "" {
		return nil, errors.New("a model that is read from memory can have no external data")
	}
	path, err := f.externalPath(location)
	if err != nil {
		return nil, err
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, errors.New("that is not a regular file")
	}
	file, err := os.Open(path)
	if err == nil {
		f.external[location] = file
	}
	return file, err
}

// externalPath resolves a location, which must not lead out of the model's folder. Download caches and build
// sandboxes link each file to its place, so the folder that the model itself is linked to counts too.
func (f *File) externalPath(location string) (string, error) {
	outside := errors.New("external data must be in the model's folder or below it")
	if !filepath.IsLocal(filepath.FromSlash(location)) {
		return "", outside
	}
	path, err := resolve(filepath.Join(f.dir, filepath.FromSlash(location)))
	if err != nil {
		return "", err
	}
	dir, err := resolve(f.dir)
	if err != nil {
		return "", err
	}
	model, err := resolve(f.data.(*os.File).Name())
	if err != nil {
		return "", err
	}
	for _, dir := range []string{dir, filepath.Dir(model)} {
		if relative, err := filepath.Rel(dir, path); err == nil && filepath.IsLocal(relative) {
			return path, nil
		}
	}
	return "", fmt.Errorf("that is a link to elsewhere, and %w", outside)
}

func resolve(path string) (string, error) {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return "", err
	}
	return filepath.Abs(path)
}
