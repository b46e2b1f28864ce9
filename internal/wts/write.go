package wts

import (
	"bufio"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Dialect is one way of writing a record.
type Dialect byte

// The dialects, each with the record of w = [1, 0].
const (
	A Dialect = 'A' + iota // "w 2 3f800000 00000000"
	B                      // "w 2  3f800000 00000000"
	C                      // "w 2 0x3f800000 0x0"
	D                      // "w 0 2 3f800000 0 "
	E                      // "w 0 (2,) " and the bytes
)

// ParseDialect reads a dialect's letter, in either case.
func ParseDialect(name string) (Dialect, error) {
	if upper := strings.ToUpper(name); len(upper) == 1 && upper >= "A" && upper <= "E" {
		return Dialect(upper[0]), nil
	}
	return 0, fmt.Errorf("unknown .wts dialect %q, want A, B, C, D or E", name)
}

// Holds reports whether d can store values of the given type.
func (d Dialect) Holds(dtype tensor.DType) bool {
	return dtype == tensor.F32 || d >= D && slices.Contains(types, dtype)
}

// Write writes one record for each name. It asks read for one tensor at a time, in order.
func Write(w io.Writer, d Dialect, names []string, read func(i int) (*tensor.Tensor, error)) error {
	out := bufio.NewWriter(w) // It keeps its first error for Flush.
	_, _ = fmt.Fprintln(out, len(names))
	for i, name := range names {
		if name == "" || len(name) > maxToken || strings.ContainsFunc(name, unicode.IsSpace) {
			return fmt.Errorf("tensor %q: a name in a .wts file has 1 to %d bytes and no white space", name, maxToken)
		}
		t, err := read(i)
		if err != nil {
			return err
		}
		if !d.Holds(t.Type()) {
			return fmt.Errorf("tensor %q: dialect %c cannot hold %v", name, d, t.Type())
		}
		_, _ = out.WriteString(name + " " + d.columns(t))
		if d == E {
			_, _ = out.Write(t.Bytes())
		} else {
			d.writeWords(out, t)
		}
		if err := out.WriteByte('\n'); err != nil {
			return err
		}
	}
	return out.Flush()
}

// columns returns what stands between the name and the values.
func (d Dialect) columns(t *tensor.Tensor) string {
	code := slices.Index(types, t.Type())
	switch d {
	case B:
		return fmt.Sprintf("%d ", t.Len())
	case D:
		return fmt.Sprintf("%d %d ", code, t.Len())
	case E:
		sizes := make([]string, len(t.Shape()))
		for i, size := range t.Shape() {
			sizes[i] = strconv.Itoa(size)
		}
		if len(sizes) == 1 {
			sizes[0] += ","
		}
		return fmt.Sprintf("%d (%s) ", code, strings.Join(sizes, ", "))
	}
	return strconv.Itoa(t.Len())
}

func (d Dialect) writeWords(out *bufio.Writer, t *tensor.Tensor) {
	text := make([]byte, 0, len(" 0x3f800000"))
	for value := range slices.Chunk(t.Bytes(), t.Type().Size()) {
		var bits [4]byte
		copy(bits[:], value)
		word := binary.LittleEndian.Uint32(bits[:])
		switch d {
		case C:
			text = strconv.AppendUint(append(text[:0], " 0x"...), uint64(word), 16)
		case D:
			text = append(strconv.AppendUint(text[:0], uint64(word), 16), ' ')
		default:
			text = hex.AppendEncode(append(text[:0], ' '), binary.BigEndian.AppendUint32(bits[:0], word))
		}
		_, _ = out.Write(text)
	}
}
