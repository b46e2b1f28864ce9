package onnx

import (
	"encoding/binary"
	"fmt"
	"io"
	"iter"
	"math"

	"google.golang.org/protobuf/encoding/protowire"
)

// Limits on what a file can make us do.
const (
	maxNesting = 32      // Of graphs within attributes, and of calls of functions.
	maxNodes   = 1 << 20 // After functions are expanded.
	maxEntries = 1 << 24 // Fields and numbers, outside tensors' data.
	structCost = 16      // What a node, an attribute or a tensor counts for among those, as it takes more memory.
	windowSize = 1 << 14
)

// span is a part of a file.
type span struct{ start, end int64 }

func (s span) size() int64 { return s.end - s.start }

// reader walks protobuf messages in a file without loading what it skips, which is nearly all of a model.
type reader struct {
	file   io.ReaderAt
	window []byte
	at     int64 // Where the window starts.
	budget int64 // How many more fields and numbers may be read.
}

// field is one entry of a message.
type field struct {
	number protowire.Number
	kind   protowire.Type
	value  uint64 // Of a number.
	body   span   // Of a string, a message or a packed list.
}

// peek returns the start of s, enough for any tag and number.
func (r *reader) peek(s span) []byte {
	want := min(s.size(), 2*binary.MaxVarintLen64)
	if s.start < r.at || s.start+want > r.at+int64(len(r.window)) {
		if r.window == nil {
			r.window = make([]byte, windowSize)
		}
		n, err := r.file.ReadAt(r.window[:windowSize], s.start)
		if r.window, r.at = r.window[:n], s.start; int64(n) < want {
			refuse("reading at byte %d: %w", s.start, err)
		}
	}
	return r.window[s.start-r.at:][:want]
}

func (r *reader) spend(n int64) {
	if r.budget -= n; r.budget < 0 {
		refuse("the file has more entries than any model needs (over %d)", maxEntries)
	}
}

func (r *reader) fields(s span) iter.Seq[field] {
	return func(yield func(field) bool) {
		for s.start < s.end {
			r.spend(1)
			head := r.peek(s)
			number, kind, tag := protowire.ConsumeTag(head)
			if tag < 0 {
				damaged(s.start)
			}
			f, n := field{number: number, kind: kind}, -1
			switch kind {
			case protowire.VarintType, protowire.BytesType:
				f.value, n = protowire.ConsumeVarint(head[tag:])
			case protowire.Fixed32Type:
				var v uint32
				v, n = protowire.ConsumeFixed32(head[tag:])
				f.value = uint64(v)
			case protowire.Fixed64Type:
				f.value, n = protowire.ConsumeFixed64(head[tag:])
			}
			if n < 0 {
				damaged(s.start)
			}
			s.start += int64(tag + n)
			f.body = span{s.start, s.start}
			if kind == protowire.BytesType {
				if f.value > uint64(s.size()) {
					refuse("the file is cut short or damaged: an entry at byte %d has %d bytes, but only %d follow", s.start, f.value, s.size())
				}
				s.start += int64(f.value)
				f.body.end = s.start
			}
			if !yield(f) {
				return
			}
		}
	}
}

func damaged(at int64) { refuse("the file is damaged at byte %d", at) }

func (f field) want(kind protowire.Type) field {
	if f.kind != kind {
		damaged(f.body.start)
	}
	return f
}

func (f field) message() span { return f.want(protowire.BytesType).body }
func (f field) int() int64    { return int64(f.want(protowire.VarintType).value) }
func (f field) float() float32 {
	return math.Float32frombits(uint32(f.want(protowire.Fixed32Type).value))
}

func (r *reader) string(f field) string {
	s := f.message()
	if s.start >= r.at && s.end <= r.at+int64(len(r.window)) {
		return string(r.window[s.start-r.at : s.end-r.at])
	}
	return string(r.bytes(s))
}

func (r *reader) bytes(s span) []byte {
	data := make([]byte, s.size())
	if err := readAt(r.file, data, s.start); err != nil {
		refuse("%w", err)
	}
	return data
}

func readAt(file io.ReaderAt, data []byte, offset int64) error {
	if n, err := file.ReadAt(data, offset); n < len(data) {
		return fmt.Errorf("reading %d bytes at byte %d: %w", len(data), offset, err)
	}
	return nil
}

// numbers yields the bits of each number in one entry of a repeated field, which may be packed or not.
func (r *reader) numbers(f field, kind protowire.Type) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		if f.kind != protowire.BytesType {
			yield(f.want(kind).value)
			return
		}
		for s := f.body; s.start < s.end; {
			r.spend(1)
			var v uint64
			var n int
			switch kind {
			case protowire.Fixed32Type:
				var v32 uint32
				v32, n = protowire.ConsumeFixed32(r.peek(s))
				v = uint64(v32)
			case protowire.Fixed64Type:
				v, n = protowire.ConsumeFixed64(r.peek(s))
			default:
				v, n = protowire.ConsumeVarint(r.peek(s))
			}
			if n < 0 {
				damaged(s.start)
			}
			if s.start += int64(n); !yield(v) {
				return
			}
		}
	}
}

func (r *reader) appendInts(list []int64, f field) []int64 {
	for v := range r.numbers(f, protowire.VarintType) {
		list = append(list, int64(v))
	}
	return list
}

// message is a protobuf message that is being written.
type message []byte

func (m message) int(number protowire.Number, v int64) message {
	return protowire.AppendVarint(protowire.AppendTag(m, number, protowire.VarintType), uint64(v))
}

func (m message) float(number protowire.Number, v float32) message {
	return protowire.AppendFixed32(protowire.AppendTag(m, number, protowire.Fixed32Type), math.Float32bits(v))
}

func (m message) string(number protowire.Number, s string) message {
	return append(m.header(number, int64(len(s))), s...)
}

func (m message) bytes(number protowire.Number, body []byte) message {
	return append(m.header(number, int64(len(body))), body...)
}

// header starts an entry whose body is written separately.
func (m message) header(number protowire.Number, size int64) message {
	return protowire.AppendVarint(protowire.AppendTag(m, number, protowire.BytesType), uint64(size))
}
