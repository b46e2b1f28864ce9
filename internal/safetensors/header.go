// Package safetensors reads and writes Hugging Face's safetensors files.
package safetensors

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/kiln-engine/kiln/engines/tensor"
)

const (
	maxHeader   = 100_000_000 // The format's own limit.
	metadataKey = "__metadata__"
	// FlatKey is set to "true" in the metadata of a file whose tensors came without shapes.
	FlatKey = "kiln.flat"
)

// Entry describes one tensor.
type Entry struct {
	Name  string
	Type  tensor.DType // What Read returns; F32 for a stored type that Read refuses.
	Shape tensor.Shape

	stored     string
	begin, end int64
}

// File is a validated header, and the means to read the tensors that it describes.
type File struct {
	Entries  []Entry // In the order of their data.
	Metadata map[string]string

	r     io.ReaderAt
	start int64 // Of the data.
}

// record is a tensor in the header. Pointers tell a null from a zero.
type record struct {
	DType   string   `json:"dtype"`
	Shape   []*int   `json:"shape"`
	Offsets []*int64 `json:"data_offsets"`
}

// Open reads the header, and checks that its tensors cover the rest of the file exactly.
func Open(r io.ReaderAt, size int64) (*File, error) {
	var prefix [8]byte
	if _, err := r.ReadAt(prefix[:], 0); err != nil {
		return nil, fmt.Errorf("read the header's length: %w", err)
	}
	length := binary.LittleEndian.Uint64(prefix[:])
	if length > maxHeader {
		return nil, fmt.Errorf("the header declares %d bytes, over the limit of %d", length, maxHeader)
	}
	f := &File{r: r, start: 8 + int64(length)}
	if f.start > size {
		return nil, fmt.Errorf("the file is truncated: its header declares %d bytes, but only %d follow", length, size-8)
	}
	header := make([]byte, length)
	if _, err := io.ReadFull(io.NewSectionReader(r, 8, size-8), header); err != nil {
		return nil, fmt.Errorf("read the header: %w", err)
	}
	if err := f.parse(header); err != nil {
		return nil, err
	}
	if err := f.checkLayout(size - f.start); err != nil {
		return nil, err
	}
	return f, nil
}

// parse walks the keys itself, because decoding into a map would hide a repeated name.
func (f *File) parse(header []byte) error {
	if err := json.Unmarshal(header, new(struct{})); err != nil {
		return fmt.Errorf("the header is not a JSON object: %w", err)
	}
	if !utf8.Valid(header) {
		return errors.New("the header is not UTF-8")
	}
	decoder := json.NewDecoder(bytes.NewReader(header))
	if open, err := decoder.Token(); err != nil || open != json.Delim('{') {
		return errors.New("the header is not a JSON object")
	}
	seen := map[string]bool{}
	for decoder.More() {
		key, err := decoder.Token()
		if err != nil {
			return err
		}
		name, _ := key.(string)
		if seen[name] {
			return fmt.Errorf("tensor %q is repeated", name)
		}
		seen[name] = true
		if name == metadataKey {
			if decoder.Decode(&f.Metadata) != nil {
				return fmt.Errorf("%s must map text to text", metadataKey)
			}
			continue
		}
		entry, err := parseEntry(name, decoder)
		if err != nil {
			return fmt.Errorf("tensor %q: %w", name, err)
		}
		f.Entries = append(f.Entries, entry)
	}
	return nil
}

func parseEntry(name string, decoder *json.Decoder) (Entry, error) {
	var r record
	if decoder.Decode(&r) != nil || r.DType == "" || r.Shape == nil || len(r.Offsets) != 2 ||
		slices.Contains(r.Shape, nil) || slices.Contains(r.Offsets, nil) {
		return Entry{}, errors.New("want a dtype, a shape of whole numbers and two data_offsets")
	}
	e := Entry{Name: name, Type: tensor.F32, Shape: tensor.Shape{}, stored: r.DType, begin: *r.Offsets[0], end: *r.Offsets[1]}
	for _, size := range r.Shape {
		e.Shape = append(e.Shape, *size)
	}
	if err := e.Shape.Check(); err != nil {
		return e, err
	}
	if e.begin < 0 || e.end < e.begin {
		return e, fmt.Errorf("data_offsets [%d, %d] are not a range of bytes", e.begin, e.end)
	}
	if stored, ok := storedTypes[r.DType]; ok {
		e.Type = cmp.Or(stored.readAs, e.Type)
		if want := int64(e.Shape.Len()) * int64(stored.size); e.end-e.begin != want {
			return e, fmt.Errorf("has %d bytes, want %d for %s %v", e.end-e.begin, want, r.DType, e.Shape)
		}
	} else if int64(e.Shape.Len())/8 > e.end-e.begin {
		return e, fmt.Errorf("has %d bytes, too few for %v values of any type", e.end-e.begin, e.Shape)
	}
	return e, nil
}

func (f *File) checkLayout(size int64) error {
	slices.SortStableFunc(f.Entries, func(a, b Entry) int {
		return cmp.Or(cmp.Compare(a.begin, b.begin), cmp.Compare(a.end, b.end))
	})
	var end int64
	for i, e := range f.Entries {
		switch {
		case e.begin < end:
			return fmt.Errorf("tensors %q and %q overlap", f.Entries[i-1].Name, e.Name)
		case e.begin > end:
			return fmt.Errorf("%d bytes before tensor %q belong to no tensor", e.begin-end, e.Name)
		case e.end > size:
			return fmt.Errorf("the file is truncated: tensor %q ends at byte %d of the data, but there are only %d", e.Name, e.end, size)
		}
		end = e.end
	}
	if end < size {
		return fmt.Errorf("the last %d bytes belong to no tensor", size-end)
	}
	return nil
}
