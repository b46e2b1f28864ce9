package safetensors

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Write writes the entries. It asks read for one tensor at a time, which must be as its entry says.
// Wider types go first, so that every tensor is aligned; the order is otherwise kept.
func Write(w io.Writer, entries []Entry, metadata map[string]string, read func(i int) (*tensor.Tensor, error)) error {
	order := make([]int, len(entries))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return entries[b].Type.Size() - entries[a].Type.Size() })

	fields := map[string]any{}
	if len(metadata) > 0 {
		fields[metadataKey] = metadata
	}
	var offset int64
	for _, i := range order {
		e := entries[i]
		if fields[e.Name] != nil || e.Name == metadataKey || !utf8.ValidString(e.Name) {
			return fmt.Errorf("tensor %q: a name in a safetensors file is unique, UTF-8, and not %s", e.Name, metadataKey)
		}
		end := offset + int64(e.Shape.Len())*int64(e.Type.Size())
		fields[e.Name] = map[string]any{
			"dtype":        strings.ToUpper(e.Type.String()),
			"shape":        append([]int{}, e.Shape...), // A scalar's is [], never null.
			"data_offsets": []int64{offset, end},
		}
		offset = end
	}
	header, err := json.Marshal(fields)
	if err != nil {
		return err
	}
	header = append(header, strings.Repeat(" ", -len(header)&7)...)
	if len(header) > maxHeader {
		return fmt.Errorf("the header takes %d bytes, over the limit of %d", len(header), maxHeader)
	}
	if _, err := w.Write(append(binary.LittleEndian.AppendUint64(nil, uint64(len(header))), header...)); err != nil {
		return err
	}
	for _, i := range order {
		t, err := read(i)
		if err != nil {
			return err
		}
		if e := entries[i]; t.Type() != e.Type || !t.Shape().Equal(e.Shape) {
			return fmt.Errorf("tensor %q is %v, want %v %v", e.Name, t, e.Type, e.Shape)
		}
		if _, err := w.Write(t.Bytes()); err != nil {
			return err
		}
	}
	return nil
}
