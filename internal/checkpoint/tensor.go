package checkpoint

import (
	"archive/zip"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/f64"
	"github.com/kiln-engine/kiln/internal/pickle"
)

// storedTypes lists PyTorch's storages that can be read.
var storedTypes = map[string]struct {
	size   int
	readAs tensor.DType
}{
	"Float": {4, tensor.F32}, "Half": {2, tensor.F16}, "BFloat16": {2, tensor.BF16}, "Double": {8, tensor.F32},
	"Char": {1, tensor.I8}, "Byte": {1, tensor.U8}, "Short": {2, tensor.I32}, "Int": {4, tensor.I32}, "Long": {8, tensor.I64}, "Bool": {1, tensor.Bool},
}

// maxRepeated bounds a tensor that has more elements than its storage, as the result of expand does.
const maxRepeated = 1 << 26

var errMalformed = errors.New("its description is damaged")

// describe reads the arguments of the function that PyTorch would rebuild a tensor with.
func (f *File) describe(function string, args pickle.Tuple) (Entry, error) {
	for range 4 { // A parameter or a subclass wraps the tensor.
		switch kind := function[strings.LastIndex(function, ".")+1:]; {
		case len(args) >= 1 && (kind == "_rebuild_parameter" || kind == "_rebuild_parameter_with_state"):
			inner, ok := args[0].(*pickle.Object)
			if !ok {
				return Entry{}, errMalformed
			}
			function, args = classOf(inner), inner.Args
		case len(args) >= 3 && strings.HasPrefix(kind, "_rebuild_from_type"):
			inner, _ := args[0].(pickle.Global)
			function = string(inner)
			args, _ = args[2].(pickle.Tuple)
		case len(args) >= 4 && (kind == "_rebuild_tensor" || kind == "_rebuild_tensor_v2" || kind == "_rebuild_tensor_v3"):
			return f.strided(args)
		default:
			return Entry{}, fmt.Errorf("is not a plain dense tensor (it is made by %.100q); dequantize it or make it dense before saving", function)
		}
	}
	return Entry{}, errMalformed
}

// strided reads a storage, an offset, a shape and strides. After two more may come a type, or flags.
func (f *File) strided(args pickle.Tuple) (Entry, error) {
	reference, _ := args[0].(pickle.Persistent)
	id, _ := reference.ID.(pickle.Tuple)
	offset, offsetOK := naturals(args[1:2])
	shape, shapeOK := naturals(args[2])
	strides, stridesOK := naturals(args[3])
	if len(id) < 3 || !offsetOK || !shapeOK || !stridesOK || len(shape) != len(strides) {
		return Entry{}, errMalformed
	}
	class, _ := id[1].(pickle.Global)
	key, _ := id[2].(string)
	e := Entry{Type: tensor.F32, Shape: shape, storage: f.members["data/"+key], offset: offset[0], strides: strides}
	e.stored = strings.TrimSuffix(string(class[strings.LastIndex(string(class), ".")+1:]), "Storage")
	for _, extra := range args[min(6, len(args)):] {
		if dtype, ok := extra.(pickle.Global); ok {
			e.stored = string(dtype)
		} else if flags, _ := extra.(*pickle.Object); flags.Get("neg") == true {
			return e, errors.New("is a negated view; call resolve_neg() on it before saving")
		}
	}
	if e.storage == nil {
		return e, fmt.Errorf("its values, data/%.40s, are missing from the checkpoint", key)
	}
	if err := errors.Join(e.Shape.Check(), f.plausible(e.storage)); err != nil {
		return e, err
	}
	stored, known := storedTypes[e.stored]
	if !known {
		return e, nil // An error only if it is read.
	}
	e.Type = stored.readAs
	return e, e.within(int(e.storage.UncompressedSize64) / stored.size)
}

func naturals(v any) ([]int, bool) {
	tuple, ok := v.(pickle.Tuple)
	if !ok || len(tuple) > 64 {
		return nil, false
	}
	values := make([]int, len(tuple))
	for i, item := range tuple {
		n, ok := item.(int64)
		if !ok || n < 0 {
			return nil, false
		}
		values[i] = int(n)
	}
	return values, true
}

// within checks that every element lies among a storage's count.
func (e Entry) within(count int) error {
	if e.Shape.Len() == 0 {
		return nil
	}
	room := count - 1 - e.offset
	for i, size := range e.Shape {
		if size > 1 && room >= 0 {
			room -= (size - 1) * min(e.strides[i], room/(size-1)+1) // The minimum avoids overflow.
		}
	}
	switch {
	case room < 0:
		return fmt.Errorf("has shape %v, which reaches past the %d values stored for it", e.Shape, count)
	case e.Shape.Len() > max(count, maxRepeated):
		return fmt.Errorf("repeats %d stored values to shape %v; call contiguous() on it before saving", count, e.Shape)
	}
	return nil
}

// Read reads the tensor of Entries[i]. Several goroutines may call it at once.
func (f *File) Read(i int) (*tensor.Tensor, error) {
	t, err := f.read(f.Entries[i])
	if err != nil {
		return nil, fmt.Errorf("tensor %q: %w", f.Entries[i].Name, err)
	}
	return t, nil
}

func (f *File) read(e Entry) (*tensor.Tensor, error) {
	stored, known := storedTypes[e.stored]
	if !known {
		return nil, fmt.Errorf("has type %.60q, which Kiln does not support; save it as f32, f16 or bf16", e.stored)
	}
	if e.Shape.Len() == 0 {
		return tensor.New(e.Type, e.Shape...), nil
	}
	size := e.Shape.Len() * stored.size
	storage, err := f.storage(e.storage, uint64(size) < e.storage.UncompressedSize64)
	if err != nil {
		return nil, err
	}
	data := storage[e.offset*stored.size:]
	if len(storage) != size || !slices.Equal(e.strides, e.Shape.Strides()) {
		data = gather(make([]byte, 0, size), data, e.Shape, e.strides, stored.size)
	}
	switch e.stored {
	case "Double":
		return nil, f64.Refuse(e.Shape, data)
	case "Short":
		t := tensor.New(e.Type, e.Shape...)
		for i := range t.Len() {
			t.SetInt(i, int64(int16(binary.LittleEndian.Uint16(data[2*i:]))))
		}
		return t, nil
	case "Bool":
		if slices.Max(data) > 1 {
			return nil, errors.New("is bool, but holds a byte other than 0 or 1")
		}
	}
	return tensor.FromBytes(e.Type, e.Shape, data)
}

// storage returns a storage's bytes, and keeps them for the next call if other tensors are likely to share them.
func (f *File) storage(member *zip.File, shared bool) ([]byte, error) {
	if !shared {
		return f.content(member)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.latest != member {
		data, err := f.content(member)
		if err != nil {
			return nil, err
		}
		f.latest, f.data = member, data
	}
	return f.data, nil
}

// gather appends, in row-major order, the elements of a strided view of src.
func gather(dst, src []byte, shape, strides []int, size int) []byte {
	switch {
	case len(shape) == 0:
		return append(dst, src[:size]...)
	case len(shape) == 1 && strides[0] == 1:
		return append(dst, src[:shape[0]*size]...)
	}
	for i := range shape[0] {
		dst = gather(dst, src[i*strides[0]*size:], shape[1:], strides[1:], size)
	}
	return dst
}
