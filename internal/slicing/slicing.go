// Package slicing works out which elements a strided slice keeps, and which ones padding repeats.
// The operators' references and the back ends share it.
package slicing

import (
	"errors"
	"fmt"
	"math/bits"
)

// Spec is a slice as it is written. Each list is empty, or has one entry for each axis that is cut.
// Bit i of a mask applies to entry i.
type Spec struct {
	Axes, Start, End, Step                                    []int
	StartMask, EndMask, EllipsisMask, NewAxisMask, ShrinkMask int
}

// Cut is what remains of one axis.
type Cut struct{ Start, Count, Step int }

// Resolve returns a cut for each axis of shape, and the shape of the result.
func (s Spec) Resolve(shape []int) (cuts []Cut, result []int, err error) {
	entries, err := s.entries()
	if err != nil {
		return nil, nil, err
	}
	owners, err := s.owners(entries, len(shape))
	if err != nil {
		return nil, nil, err
	}
	next := 0 // The first entry that has not been passed.
	newAxes := func(until int) {
		for ; next < until; next++ {
			if has(s.NewAxisMask, next) {
				result = append(result, 1)
			}
		}
	}
	for axis, size := range shape {
		cut, i := Cut{0, size, 1}, owners[axis]
		switch {
		case i >= 0:
			newAxes(i)
			if cut, err = s.cut(i, size); err != nil {
				return nil, nil, err
			}
		case s.EllipsisMask != 0:
			newAxes(bits.TrailingZeros(uint(s.EllipsisMask)))
		default:
			newAxes(entries)
		}
		if cuts = append(cuts, cut); i < 0 || !has(s.ShrinkMask, i) {
			result = append(result, cut.Count)
		}
	}
	newAxes(entries)
	return cuts, result, nil
}

func has(mask, i int) bool { return mask>>i&1 != 0 }

// entries returns the length that the lists share.
func (s Spec) entries() (int, error) {
	n := max(len(s.Axes), len(s.Start), len(s.End), len(s.Step))
	for i, list := range [][]int{s.Axes, s.Start, s.End, s.Step} {
		if len(list) != 0 && len(list) != n {
			return 0, fmt.Errorf("%s has %d entries, want %d as the others have", []string{"axes", "start", "end", "step"}[i], len(list), n)
		}
	}
	switch {
	case (s.StartMask|s.EndMask|s.EllipsisMask|s.NewAxisMask|s.ShrinkMask)>>n != 0:
		return 0, fmt.Errorf("a mask has a bit beyond the slice's %d entries", n)
	case bits.OnesCount(uint(s.EllipsisMask)) > 1:
		return 0, errors.New("ellipsisMask has more than one bit set")
	case s.EllipsisMask&s.NewAxisMask != 0 || (s.EllipsisMask|s.NewAxisMask)&s.ShrinkMask != 0:
		return 0, errors.New("an entry is in more than one of ellipsisMask, newAxisMask and shrinkMask")
	case len(s.Axes) > 0 && s.EllipsisMask|s.NewAxisMask != 0:
		return 0, errors.New("axes cannot be combined with ellipsisMask or newAxisMask")
	}
	return n, nil
}

// owners returns the entry that cuts each axis, or -1.
func (s Spec) owners(entries, rank int) ([]int, error) {
	cutting := entries - bits.OnesCount(uint(s.EllipsisMask|s.NewAxisMask))
	if cutting > rank {
		return nil, fmt.Errorf("the slice cuts %d axes, but the tensor has %d dimensions", cutting, rank)
	}
	owners := make([]int, rank)
	for axis := range owners {
		owners[axis] = -1
	}
	axis := 0
	for i := range entries {
		switch {
		case has(s.EllipsisMask, i):
			axis += rank - cutting
			continue
		case has(s.NewAxisMask, i):
			continue
		case len(s.Axes) > 0:
			if axis = s.Axes[i]; axis < -rank || axis >= rank {
				return nil, fmt.Errorf("axes holds %d, but the tensor has %d dimensions", axis, rank)
			}
			if axis = (axis + rank) % rank; owners[axis] >= 0 {
				return nil, fmt.Errorf("axes names axis %d twice", axis)
			}
		}
		owners[axis] = i
		axis++
	}
	return owners, nil
}

// cut applies entry i to an axis. Bounds count from the end if negative, and are clamped as in ONNX.
func (s Spec) cut(i, size int) (Cut, error) {
	step := 1
	if len(s.Step) > 0 {
		step = min(max(s.Step[i], -size-1), size+1)
	}
	if step == 0 {
		return Cut{}, errors.New("step holds 0, want a positive or a negative number")
	}
	bound := func(list []int, mask, forward, backward int) int {
		switch {
		case len(list) > 0 && !has(mask, i) && list[i] < 0:
			return list[i] + size
		case len(list) > 0 && !has(mask, i):
			return list[i]
		case step > 0:
			return forward
		}
		return backward
	}
	start, end := bound(s.Start, s.StartMask, 0, size-1), bound(s.End, s.EndMask, size, -1)
	switch {
	case has(s.ShrinkMask, i) && (start < 0 || start >= size):
		return Cut{}, fmt.Errorf("entry %d picks an element outside its axis of size %d", i, size)
	case has(s.ShrinkMask, i):
		return Cut{start, 1, 1}, nil
	case size == 0:
		return Cut{0, 0, 1}, nil
	case step > 0:
		start, end = min(max(start, 0), size), min(max(end, 0), size)
		return Cut{start, max(end-start+step-1, 0) / step, step}, nil
	}
	start, end = min(max(start, 0), size-1), min(max(end, -1), size-1)
	return Cut{start, max(start-end-step-1, 0) / -step, step}, nil
}
