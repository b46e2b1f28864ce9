// Package boxes holds the arithmetic and defaults of non-maximum suppression. A comparison with a threshold
// has no tolerance, so the reference and the back ends must round alike.
package boxes

import "cmp"

// Box is two opposite corners, the lesser first.
type Box [4]float32

// From reads four numbers: any two opposite corners, or a centre and a size.
func From(a, b, c, d float32, center bool) Box {
	if center {
		a, b, c, d = a-float32(c/2), b-float32(d/2), a+float32(c/2), b+float32(d/2)
	}
	return Box{min(a, c), min(b, d), max(a, c), max(b, d)}
}

// Overlaps reports whether the intersection of two boxes, over their union, is above limit.
func (b *Box) Overlaps(c *Box, limit float32) bool {
	if b[0] >= c[2] || c[0] >= b[2] || b[1] >= c[3] || c[1] >= b[3] {
		return false
	}
	// The conversions forbid fused multiply-adds.
	shared := float32((min(b[2], c[2]) - max(b[0], c[0])) * (min(b[3], c[3]) - max(b[1], c[1])))
	return shared/(float32((b[2]-b[0])*(b[3]-b[1]))+float32((c[2]-c[0])*(c[3]-c[1]))-shared) > limit
}

// Limits applies the defaults of op.NMS.
func Limits(most int, iou, score *float64) (_ int, _, _ float32) {
	return cmp.Or(most, 300), float32(*cmp.Or(iou, new(0.45))), float32(*cmp.Or(score, new(0.25)))
}
