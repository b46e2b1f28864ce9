package cpu

import (
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// attentionMask is any form of mask, made ready for all the heads that share it.
type attentionMask struct {
	addends view // f32: batch, head, query, key.
	spans   view // A keySpan for each batch entry, head and query.
}

// keySpan bounds the keys that matter to a query, so that padding and spelt-out causal masks cost no work.
type keySpan struct {
	start int32 // The first key whose addend is not -Inf, or the number of keys.
	end   int32 // The keys from here on have no weight.
}

// A key whose addend is below negligible has no weight beside one whose addend is above significant.
const negligible, significant = -1e30, -1e20

func (m *attentionMask) span(w *worker, batch, head, query int) *keySpan {
	return (*keySpan)(w.element(&m.spans, batch, head, query))
}

// attentionMask plans the step that prepares a mask for scores of the given shape.
func (p *planner) attentionMask(src view, scores tensor.Shape) *attentionMask {
	if len(src.shape) == 2 && !src.dtype.IsFloat() {
		src = src.withUnitAxis(1).withUnitAxis(1)
	}
	src = src.broadcast(scores)
	rows, keys := src.unrepeated().shape[:3], scores[3]
	m := &attentionMask{addends: src, spans: p.temp(tensor.I64, rows, rowMajor(3)).broadcast(scores[:3])}
	convert := addendsOf(src.dtype)
	if src.dtype == tensor.F32 && src.strides[3] == 4 {
		convert = nil
	} else {
		m.addends = p.allocate(tensor.F32, append(slices.Clone(rows), keys), rowMajor(4), true).broadcast(scores)
	}
	chunks := min(rows.Len(), p.pieces(rows.Len()*keys))
	p.emit(&step{kernel: "mask", bytes: int64(rows.Len() * keys * src.dtype.Size()), chunks: chunks, run: func(w *worker, chunk int) {
		start, count := share(rows.Len(), chunks, chunk)
		for i := start; i < start+count; i++ {
			batch, head, query := i/rows[2]/rows[1], i/rows[2]%rows[1], i%rows[2]
			row := unsafe.Slice((*float32)(w.element(&m.addends, batch, head, query)), keys)
			if convert != nil {
				convert(row, w.element(&src, batch, head, query), src.strides[3])
			}
			*m.span(w, batch, head, query) = spanOf(row)
		}
	}}, src, m.addends, m.spans)
	return m
}

func spanOf(addends []float32) keySpan {
	start, end := 0, len(addends)
	for start < end && addends[start] == identity.min {
		start++
	}
	for end > start && addends[end-1] < negligible {
		end--
	}
	if start < len(addends) && (end == start || addends[end-1] < significant) {
		end = len(addends)
	}
	return keySpan{int32(start), int32(end)}
}

// addendsOf returns the function that turns a row of a mask into what is added to the scores.
func addendsOf(dtype tensor.DType) func(dst []float32, src unsafe.Pointer, stride int) {
	switch {
	case dtype == tensor.F32:
		return func(dst []float32, src unsafe.Pointer, stride int) {
			for i := range dst {
				dst[i] = *(*float32)(unsafe.Add(src, i*stride))
			}
		}
	case dtype.Size() == 1:
		return keptKeys[uint8]
	case dtype.Size() == 4:
		return keptKeys[uint32]
	}
	return keptKeys[uint64]
}

func keptKeys[T uint8 | uint32 | uint64](dst []float32, src unsafe.Pointer, stride int) {
	for i := range dst {
		if dst[i] = 0; *(*T)(unsafe.Add(src, i*stride)) == 0 {
			dst[i] = identity.min
		}
	}
}
