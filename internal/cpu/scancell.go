package cpu

import (
	"unsafe"

	"github.com/kiln-engine/kiln/internal/recurrent"
	"github.com/kiln-engine/kiln/kernels"
)

// scanCell is one step of one direction of a scan, for a run of sequences (rows) and a run of units.
type scanCell struct {
	*scanStep
	w            *worker
	direction, t int
	row, rows    int
	unit, units  int
	own          []panel // Those that hold the units.
}

// cellPart is a cell's rows and units of some tensor.
type cellPart struct {
	at     unsafe.Pointer
	stride int
}

// part returns the cell's share of the matrix v[index], whose units start at the given column.
func (c *scanCell) part(v *view, index, column int) cellPart {
	return cellPart{unsafe.Add(c.w.at(v), index*v.strides[0]+c.row*v.strides[1]+4*(column+c.unit)), v.strides[1]}
}

func (c *scanCell) apply(kernel kernels.Kernel[kernels.Map], y cellPart, in ...cellPart) {
	c.applyAbove(identity.min, kernel, y, in...)
}

func (c *scanCell) applyAbove(least float32, kernel kernels.Kernel[kernels.Map], y cellPart, in ...cellPart) {
	var x [3]cellPart
	copy(x[:], in)
	c.w.mapping = kernels.Map{
		Y: y.at, A: x[0].at, B: x[1].at, C: x[2].at, YStride: y.stride, AStride: x[0].stride, BStride: x[1].stride, CStride: x[2].stride,
		Rows: c.rows, Columns: c.units, Min: least, Max: identity.max,
	}
	kernel.Run(&c.w.mapping)
}

// input returns a gate's product of the layer's input.
func (c *scanCell) input(letter byte) cellPart {
	return c.part(&c.products[c.direction], c.t, c.Gate(letter))
}

// product computes weight_hh * h + bias_hh + add for a gate. It reads every unit of h. Add may be the zero part.
func (c *scanCell) product(letter byte, h, add cellPart) cellPart {
	gate, g := c.Gate(letter), &c.w.gemm
	y := c.part(&c.gates, c.direction, gate)
	for _, pn := range c.own {
		bias, offset := unsafe.Add(c.w.at(&c.packed), 4*c.packedAt(c.direction, gate, pn)), 4*(pn.start-c.unit)
		*g = kernels.Gemm{
			A: unsafe.Add(h.at, -4*c.unit), AStride: h.stride, Taps: 1, K: c.Hidden, Bias: bias, B: unsafe.Add(bias, 4*pn.width), N: pn.count,
			C: unsafe.Add(y.at, offset), CStride: y.stride, Min: identity.min, Max: identity.max, Prefetch: uintptr(bias),
		}
		if add.at != nil {
			g.Add, g.AddStride = unsafe.Add(add.at, offset), add.stride
		}
		multiply(c.set, g, c.rows, 0)
	}
	return y
}

// sum computes all that a gate's function is applied to.
func (c *scanCell) sum(letter byte, h cellPart) cellPart {
	return c.product(letter, h, c.input(letter))
}

// update computes the next h.
func (c *scanCell) update(next, h cellPart) {
	switch {
	case c.Cell == recurrent.LSTM:
		c.updateLSTM(next, h)
	case c.Cell == recurrent.GRU:
		c.updateGRU(next, h)
	case c.ReLU:
		c.applyAbove(0, c.copy, next, c.sum('h', h))
	default:
		c.apply(c.tanh, next, c.sum('h', h))
	}
}

func (c *scanCell) updateGRU(next, h cellPart) {
	r, z := c.sum('r', h), c.sum('z', h)
	c.apply(c.sigmoid, r, r)
	c.apply(c.sigmoid, z, z)
	var n cellPart
	if c.ResetFirst {
		c.apply(c.mul, r, r, h)
		n = c.sum('n', r)
	} else {
		n = c.product('n', h, cellPart{})
		c.apply(c.mulAdd, n, n, r, c.input('n'))
	}
	c.apply(c.tanh, n, n)
	c.apply(c.sub, next, h, n)
	c.apply(c.mulAdd, next, next, z, n)
}

func (c *scanCell) updateLSTM(next, h cellPart) {
	state := c.part(&c.c, c.direction, 0)
	open := func(gate cellPart, peephole int) {
		if c.Peepholes {
			weight := cellPart{at: unsafe.Add(c.w.at(&c.peepholes[c.direction]), 4*(peephole*c.Hidden+c.unit))}
			c.apply(c.mulAdd, gate, state, weight, gate)
		}
		c.apply(c.sigmoid, gate, gate)
	}
	i, f, g, o := c.sum('i', h), c.sum('f', h), c.sum('g', h), c.sum('o', h)
	open(i, 0)
	open(f, 2)
	c.apply(c.tanh, g, g)
	c.apply(c.mul, g, g, i)
	c.apply(c.mulAdd, state, state, f, g)
	open(o, 1)
	c.apply(c.tanh, g, state)
	c.apply(c.mul, next, o, g)
}
