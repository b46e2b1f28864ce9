package convert

import (
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// change sums up the tensors that went from one type to another.
type change struct {
	from, to         tensor.DType
	tensors, rounded int
	worst            float64
	worstName        string
}

type changes []*change

// cast returns t in another type. Floats may round, which is recorded; any other loss is an error.
func (cs *changes) cast(name string, t *tensor.Tensor, to tensor.DType) (*tensor.Tensor, error) {
	from := t.Type()
	if from == to {
		return t, nil
	}
	c := cs.of(from, to)
	c.tensors++
	out := t.Convert(to)
	for i := range t.Len() {
		if !from.IsFloat() {
			// The largest integers round up to 2^63, from which the way back differs between CPUs.
			if out.Int(i) != t.Int(i) || out.Float(i) >= 0x1p63 {
				return nil, fmt.Errorf("tensor %q: the %v value %d does not fit in %v; write .safetensors, which keeps integers", name, from, t.Int(i), to)
			}
			continue
		}
		before, after := t.Float(i), out.Float(i)
		if before == after || math.IsNaN(before) {
			continue
		}
		if math.IsInf(after, 0) {
			return nil, fmt.Errorf("tensor %q: the value %g is too large for %v; choose another --type", name, float32(before), to)
		}
		c.rounded++
		if off := math.Abs(after - before); off > c.worst {
			c.worst, c.worstName = off, name
		}
	}
	return out, nil
}

func (cs *changes) of(from, to tensor.DType) *change {
	i := slices.IndexFunc(*cs, func(c *change) bool { return c.from == from && c.to == to })
	if i < 0 {
		i, *cs = len(*cs), append(*cs, &change{from: from, to: to})
	}
	return (*cs)[i]
}

func (cs changes) describe() []string {
	var notices []string
	for _, c := range cs {
		effect := "no value changed"
		if c.rounded > 0 {
			effect = fmt.Sprintf("rounding changed %d of the values, by up to %.3g (in %q)", c.rounded, c.worst, c.worstName)
		}
		notices = append(notices, fmt.Sprintf("%s converted from %v to %v; %s", tensorsWere(c.tensors), c.from, c.to, effect))
	}
	return notices
}
