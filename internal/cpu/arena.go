package cpu

import (
	"cmp"
	"slices"
)

// place gives each buffer an offset in the arena, and returns the arena's size. Buffers share memory unless
// their lives overlap. The largest go first, each into the lowest gap that holds it.
func place(buffers []*buffer) int {
	buffers = slices.DeleteFunc(slices.Clone(buffers), func(b *buffer) bool { return b.last == 0 })
	slices.SortStableFunc(buffers, func(a, b *buffer) int { return cmp.Compare(b.size, a.size) })
	live := map[int][]*buffer{} // The placed buffers, by each stretch of steps in which they live.
	const stretch = 16
	total := 0
	for _, b := range buffers {
		var taken []*buffer
		for s := b.first / stretch; s <= b.last/stretch; s++ {
			for _, other := range live[s] {
				if other.first <= b.last && b.first <= other.last {
					taken = append(taken, other)
				}
			}
			live[s] = append(live[s], b)
		}
		slices.SortFunc(taken, func(a, b *buffer) int { return cmp.Compare(a.offset, b.offset) })
		for _, other := range taken {
			if b.offset+b.size <= other.offset {
				break
			}
			b.offset = max(b.offset, roundUp(other.offset+other.size, cacheLine))
		}
		total = max(total, b.offset+b.size)
	}
	return total
}
