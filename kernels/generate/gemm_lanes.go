package main

// laneMultiplier is a machine that multiplies by one lane of a register, and so need not broadcast.
type laneMultiplier interface {
	// loadLane sets the first lane, and clears the others.
	loadLane(dst vec, src mem)
	// mulAddLane adds a times one lane of b to dst.
	mulAddLane(dst, a, b vec, lane int)
}

// multiplyByLanes is multiply with a register for each row of A, which holds a vector's worth of steps.
func (t tile) multiplyByLanes(m laneMultiplier, steps int) {
	group := 1
	if steps%t.lanes == 0 {
		group = t.lanes
	}
	// B takes the registers that are left, but for one that the machine needs.
	columns := min(t.vectors, t.kernel.vectors-1-t.rows*(t.vectors+1))
	for step := range steps {
		for row := range t.rows {
			if a := (mem{gp(row), gemmDepth, 4 * step}); group == 1 {
				m.loadLane(t.spare(row), a)
			} else if step%group == 0 {
				t.load(t.spare(row), a)
			}
		}
		if step%(16/t.lanes) == 0 {
			t.prefetch(2, at(gemmAhead, 0))
			t.add(gemmAhead, field("PrefetchStep"))
		}
		for v := range t.vectors {
			b := t.spare(t.rows + v%columns)
			t.load(b, at(gemmB, (step*t.vectors+v)*t.width()))
			for row := range t.rows {
				m.mulAddLane(t.sum(row, v), b, t.spare(row), step%group)
			}
		}
	}
	t.add(gemmB, imm(steps*t.vectors*t.width()))
	t.add(gemmDepth, imm(4*steps))
}
