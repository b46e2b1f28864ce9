package npy

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// ErrNoArrays is OpenArchive's error for a sound zip file that is not an .npz.
var ErrNoArrays = errors.New("zip archive holds no .npy arrays")

// maxDeflateRatio bounds how much deflate can expand, and so what a member's stated size can honestly be.
const maxDeflateRatio = 1032

// Archive is an open .npz file. Its members are read on demand.
type Archive struct {
	names   []string
	members map[string]*zip.File
	size    int64
}

// OpenArchive reads the list of members of the .npz file of size bytes in r.
func OpenArchive(r io.ReaderAt, size int64) (*Archive, error) {
	z, err := zip.NewReader(r, size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // Names never become paths.
		return nil, fmt.Errorf("archive is damaged or cut short: %w", err)
	}
	a := &Archive{members: map[string]*zip.File{}, size: size}
	for _, f := range z.File {
		name, ok := strings.CutSuffix(f.Name, ".npy")
		if !ok || strings.HasPrefix(path.Base(name), "._") { // macOS adds a ._ twin to what it zips.
			continue
		}
		if a.members[name] != nil {
			return nil, fmt.Errorf("archive has two arrays named %q", name)
		}
		a.names, a.members[name] = append(a.names, name), f
	}
	if len(a.names) == 0 {
		return nil, ErrNoArrays
	}
	return a, nil
}

// Names returns the arrays' names, without ".npy", in the file's order. The caller must not change them.
func (a *Archive) Names() []string { return a.names }

// Read reads the named array and verifies its checksum.
func (a *Archive) Read(name string) (*Array, error) { return a.named(name, true) }

// Describe returns the type and shape of the named array, from its header alone.
func (a *Archive) Describe(name string) (tensor.DType, tensor.Shape, error) {
	array, err := a.named(name, false)
	if err != nil {
		return 0, nil, err
	}
	return array.Type(), array.Shape, nil
}

func (a *Archive) named(name string, values bool) (*Array, error) {
	f := a.members[name]
	if f == nil {
		return nil, fmt.Errorf("archive has no array named %q", name)
	}
	array, err := a.read(f, values)
	if err != nil {
		return nil, fmt.Errorf("array %q: %w", name, err)
	}
	return array, nil
}

func (a *Archive) read(f *zip.File, values bool) (*Array, error) {
	if f.UncompressedSize64/maxDeflateRatio > min(f.CompressedSize64, uint64(a.size)) {
		return nil, fmt.Errorf("archive is damaged: it claims %d bytes", f.UncompressedSize64)
	}
	r, err := f.Open()
	if err != nil {
		return nil, err
	}
	defer func() { _ = r.Close() }()
	array, err := parse(r, int64(f.UncompressedSize64), values)
	if err != nil || !values {
		return array, err
	}
	// The checksum is verified only at the end of the member.
	if _, err := io.Copy(io.Discard, r); err != nil {
		return nil, fmt.Errorf("archive is damaged: %w", err)
	}
	return array, nil
}
