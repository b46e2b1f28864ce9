package cpu

import (
	"encoding/json"
	"errors"
	"fmt"
	"unsafe"

	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/kernels"
)

// ErrUnfit means that a tuned part was made for another instruction set or another release's kernels.
var ErrUnfit = errors.New("the engine's tuned part does not fit")

// tunedIndex describes the blobs of a tuned part, one for each layer.
type tunedIndex struct {
	ISA      kernels.ISA  `json:"isa"`
	Revision int          `json:"revision"`
	Layers   []tunedLayer `json:"layers"`
}

type tunedLayer struct {
	Name      string `json:"name"`
	Signature string `json:"signature"`
	Tactic    string `json:"tactic"`
}

// Tuned returns what Restore needs to skip packing: an index, and the packed weights.
func (p *Program) Tuned() (index []byte, blobs [][]byte) {
	t := tunedIndex{ISA: p.set.ISA, Revision: kernels.Revision}
	for _, l := range p.layers {
		t.Layers = append(t.Layers, tunedLayer{l.node.Name, l.problem.String(), l.tactic.String()})
		blobs = append(blobs, unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(l.packed))), 4*len(l.packed)))
	}
	index, _ = json.Marshal(t) // Strings and numbers cannot fail.
	return index, blobs
}

// Restore is Lower and Pack from a tuned part. It shares the blobs that are aligned, and reads no weight
// that they hold. Every size is checked against the graph before a kernel can see it.
func Restore(g *graph.Graph, index []byte, blob func(i int) ([]byte, error), isa kernels.ISA) (*Program, error) {
	var t tunedIndex
	switch err := json.Unmarshal(index, &t); {
	case err != nil || t.Revision != kernels.Revision:
		return nil, fmt.Errorf("%w: it was made by another release of Kiln", ErrUnfit)
	case t.ISA != isa:
		return nil, fmt.Errorf("%w: it is for %s, and this run uses %s", ErrUnfit, t.ISA, isa)
	}
	p, err := Lower(g, isa)
	if err != nil {
		return nil, err
	}
	if len(t.Layers) != len(p.layers) {
		return nil, fmt.Errorf("%w: it has %d layers, and this release makes %d", ErrUnfit, len(t.Layers), len(p.layers))
	}
	for i, l := range p.layers {
		stored := t.Layers[i]
		l.tactic, err = l.problem.tactic(p.set, stored.Tactic)
		if err != nil || stored.Name != l.node.Name || stored.Signature != l.problem.String() {
			return nil, fmt.Errorf("%w: this release runs layer %q in another way", ErrUnfit, l.node.Name)
		}
		data, err := blob(i)
		if err != nil {
			return nil, err
		}
		size := l.size(p.set)
		if len(data) != 4*size {
			return nil, fmt.Errorf("%w: layer %q has %d bytes of weights, want %d", ErrUnfit, l.node.Name, len(data), 4*size)
		}
		if start := unsafe.Pointer(unsafe.SliceData(data)); uintptr(start)%cacheLine == 0 {
			l.packed = unsafe.Slice((*float32)(start), size)
		} else {
			l.packed = alignedFloats(size)
			copy(unsafe.Slice((*byte)(unsafe.Pointer(&l.packed[0])), len(data)), data)
		}
	}
	return p, nil
}
