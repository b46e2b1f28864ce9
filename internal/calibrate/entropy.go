package calibrate

import (
	"math"
	"slices"

	"github.com/kiln-engine/kiln/internal/lowp"
)

const (
	levels = 256
	// mostClipped is the share of values that may be cut from each end. Without a limit the divergence
	// is least, and meaningless, where nearly everything falls in the last bin.
	mostClipped = 0.001
)

// leastDivergence returns the range whose 256 levels keep the distribution closest to what it is: the method of
// Migacz (2017), with each end searched in turn.
func (h *histogram) leastDivergence() lowp.Range {
	d := newDivergence(h)
	outerLow, outerHigh := h.trim(0)
	innerLow, innerHigh := h.trim(uint64(mostClipped * float64(h.total()-h.bins[half])))
	low, high, step := outerLow, outerHigh, max(1, (outerHigh-outerLow)/512)
	least := d.of(low, high)
	try := func(l, h int) {
		if h-l < levels {
			return // Bins this coarse cannot show the loss from rounding.
		}
		if loss := d.of(l, h); loss < least {
			low, high, least = l, h, loss
		}
	}
	for range 2 {
		for end := outerHigh; end >= innerHigh; end -= step {
			try(low, end)
		}
		for end := outerLow; end <= innerLow; end += step {
			try(end, high)
		}
	}
	return h.span(low, high)
}

// divergence holds running sums over the bins, so that a range costs one step for each level.
type divergence struct {
	counts []float64 // Without spikes.
	// Element i sums over the bins before i: their true counts, then counts, count*log(count), and 1 if not empty.
	all, mass, entropy, filled []float64
}

func newDivergence(h *histogram) *divergence {
	d := &divergence{all: []float64{0}, mass: []float64{0}, entropy: []float64{0}, filled: []float64{0}}
	for i, exact := range h.bins {
		// A spike is one value many times over: a ReLU's zeros, a clamp's limit, a blank background. A level holds
		// it as well as any other value, but the method would count it as smeared, and shrink the range to avoid that.
		around := slices.Clone(h.bins[max(i-3, 0):min(i+4, len(h.bins))])
		slices.Sort(around)
		count := float64(min(exact, 2*around[max(len(around)-3, 0)]+4))
		d.counts = append(d.counts, count)
		d.all = append(d.all, d.all[i]+float64(exact))
		d.mass = append(d.mass, d.mass[i]+count)
		d.entropy = append(d.entropy, d.entropy[i]+xLogY(count, count))
		d.filled = append(d.filled, d.filled[i]+min(count, 1))
	}
	return d
}

// of returns KL(P, Q) for the bins from low up to high. P is their counts, with what lies outside added to the
// two at the ends. Q is their counts, spread evenly over the filled bins of each level.
func (d *divergence) of(low, high int) float64 {
	below, above := d.all[low], d.all[len(d.all)-1]-d.all[high]
	inside := d.mass[high] - d.mass[low]
	sum := d.entropy[high] - d.entropy[low]
	for level := range levels {
		from, to := low+level*(high-low)/levels, low+(level+1)*(high-low)/levels
		q, filled := d.mass[to]-d.mass[from], d.filled[to]-d.filled[from]
		p := q
		clip := func(bin int, count float64) {
			before := d.counts[bin]
			sum += xLogY(before+count, before+count) - xLogY(before, before)
			if p += count; before == 0 && count > 0 {
				filled++
			}
		}
		if level == 0 {
			clip(low, below)
		}
		if level == levels-1 {
			clip(high-1, above)
		}
		sum -= xLogY(p, max(q, 0.01)/filled) // Clipping onto a level that holds nothing costs much, but not infinitely.
	}
	total := inside + below + above
	return sum/total + math.Log(inside/total)
}

// xLogY is 0 if x is. The conversion forbids a fused multiply-add, which would differ between CPUs.
func xLogY(x, y float64) float64 {
	if x == 0 {
		return 0
	}
	return float64(x * math.Log(y))
}
