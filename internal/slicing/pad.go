package slicing

// Margin is the padding of one axis. A negative side is cropped, before the other is padded.
type Margin struct{ Before, After int }

// Margins spreads a list of every leading pad and then every trailing one over the given axes, which must be
// valid, or over all.
func Margins(pads, axes []int, rank int) []Margin {
	margins, count := make([]Margin, rank), len(pads)/2
	for i := range count {
		axis := i
		if len(axes) > 0 {
			axis = (axes[i] + rank) % rank
		}
		margins[axis] = Margin{pads[i], pads[count+i]}
	}
	return margins
}

// Kept returns what cropping leaves of an axis.
func (m Margin) Kept(size int) (start, count int) {
	return max(-m.Before, 0), size + min(m.Before, 0) + min(m.After, 0)
}

// Source returns the input position that output position i repeats, or -1 if it holds the constant.
func (m Margin) Source(i, size int, mode string) int {
	start, count := m.Kept(size)
	i -= max(m.Before, 0)
	switch {
	case i >= 0 && i < count:
	case mode == "edge":
		i = min(max(i, 0), count-1)
	case mode == "wrap":
		i = (i%count + count) % count
	case mode == "reflect":
		period := max(2*count-2, 1)
		i = (i%period + period) % period
		i = min(i, period-i)
	default:
		return -1
	}
	return start + i
}
