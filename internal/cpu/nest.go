package cpu

// operands is the most views that one nest walks together.
const operands = 4

// axis is one loop of a nest, with each view's stride along it.
type axis struct {
	size    int
	strides [operands]int
}

// nest walks views of one shape together, as blocks of rows and columns.
type nest struct {
	outer         []axis
	rows, columns axis

	blockRows, blockColumns int
	blocks, chunks          int
}

// block is a part of a nest, with each view's offset to it.
type block struct {
	offsets       [operands]int
	rows, columns int
}

// loops returns the axes in the first view's order, merged wherever every view allows. There are at least two.
func loops(views ...view) []axis {
	var list []axis
	for _, i := range views[0].order() {
		a := axis{size: views[0].shape[i]}
		merges := len(list) > 0
		for j, v := range views {
			a.strides[j] = v.strides[i]
			merges = merges && list[len(list)-1].strides[j] == a.size*a.strides[j]
		}
		if a.size == 1 {
			continue
		}
		if merges {
			a.size *= list[len(list)-1].size
			list = list[:len(list)-1]
		}
		list = append(list, a)
	}
	for len(list) < 2 {
		list = append([]axis{{size: 1}}, list...)
	}
	return list
}

// newNest cuts loops into blocks of at most so many columns, and the blocks into chunks.
func (p *planner) newNest(list []axis, mostColumns int) *nest {
	n := &nest{outer: list[:len(list)-2], rows: list[len(list)-2], columns: list[len(list)-1]}
	elements := 1
	for _, a := range list {
		elements *= a.size
	}
	want := p.pieces(elements)
	perChunk := roundUp(ceilDiv(elements, want), 64)
	n.blockColumns = min(n.columns.size, mostColumns, perChunk)
	n.blockRows = min(n.rows.size, ceilDiv(perChunk, n.blockColumns))
	n.blocks = elements / (n.rows.size * n.columns.size) * ceilDiv(n.rows.size, n.blockRows) * ceilDiv(n.columns.size, n.blockColumns)
	n.chunks = min(want, n.blocks)
	return n
}

// block returns block i. The blocks of a chunk are share(n.blocks, n.chunks, chunk).
func (n *nest) block(i int) (b block) {
	take := func(a *axis, step int) int {
		count := ceilDiv(a.size, step)
		start := i % count * step
		for j := range b.offsets {
			b.offsets[j] += start * a.strides[j]
		}
		i /= count
		return min(step, a.size-start)
	}
	b.columns = take(&n.columns, n.blockColumns)
	b.rows = take(&n.rows, n.blockRows)
	for j := len(n.outer) - 1; j >= 0; j-- {
		take(&n.outer[j], 1)
	}
	return b
}

// each returns a step's function that calls do for every block of a chunk.
func (n *nest) each(do func(w *worker, b block)) func(*worker, int) {
	return func(w *worker, chunk int) {
		start, count := share(n.blocks, n.chunks, chunk)
		for i := range count {
			do(w, n.block(start+i))
		}
	}
}
