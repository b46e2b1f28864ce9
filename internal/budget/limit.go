package budget

import (
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// confidence is that of every one-sided bound on a share.
const confidence = 0.95

// limit is a demand that a share of samples must meet.
type limit struct {
	what  string
	share float64
	// score says how much of the allowed error an output of one sample uses. Above 1, it misses.
	// The two have the same shape.
	score func(got, want *tensor.Tensor) float64
}

// excess returns the largest ratio of an element's error to its bound.
func (b Budget) excess(got, want *tensor.Tensor) float64 {
	worst := 0.0
	for i := range want.Len() {
		if g, w := got.Float(i), want.Float(i); g != w {
			ratio := math.Abs(g-w) / max(b.Atol, b.Rtol*math.Abs(w))
			if math.IsNaN(ratio) {
				return math.Inf(1)
			}
			worst = max(worst, ratio)
		}
	}
	return worst
}

// classes returns the length of the last axis that is longer than 1, along which an output ranks classes.
func classes(shape tensor.Shape) int {
	for _, size := range slices.Backward(shape) {
		if size > 1 {
			return size
		}
	}
	return 1
}

// upset returns the most that any class has made up of the top class's lead in f32. Above 1, it has passed it.
func upset(got, want *tensor.Tensor) float64 {
	worst, n := 0.0, classes(want.Shape())
	for row := 0; row < want.Len(); row += n {
		top := row
		for i := row; i < row+n; i++ {
			if want.Float(i) > want.Float(top) {
				top = i
			}
		}
		for i := row; i < row+n; i++ {
			lead, left := want.Float(top)-want.Float(i), got.Float(top)-got.Float(i)
			switch {
			case i == top || left >= lead:
			case math.IsNaN(left), left == 0 && i < top: // Of equals, the first wins.
				return math.Inf(1)
			case left > 0 && math.IsInf(lead, 1):
			default:
				worst = max(worst, 1-left/lead)
			}
		}
	}
	return worst
}

// chance returns the probability of at most so many misses in n samples, if a share p of all samples miss.
func chance(misses, n int, p float64) float64 {
	logFactorial := func(k int) float64 {
		x, _ := math.Lgamma(float64(k + 1))
		return x
	}
	sum := 0.0
	for k := range misses + 1 {
		sum += math.Exp(logFactorial(n) - logFactorial(k) - logFactorial(n-k) + float64(k)*math.Log(p) + float64(n-k)*math.Log1p(-p))
	}
	return sum
}

// leastShare returns the share of all samples that so many misses in n show to pass: Clopper and Pearson's bound.
func leastShare(misses, n int) float64 {
	low, high := 0.0, 1.0
	for range 40 {
		if mid := (low + high) / 2; chance(misses, n, 1-mid) < 1-confidence {
			low = mid
		} else {
			high = mid
		}
	}
	return low
}

// toShow returns how many samples show a share below 1, if none of them misses.
func toShow(share float64) int { return int(math.Ceil(math.Log(1-confidence) / math.Log(share))) }

// bar is what a mix must clear on some samples: at most so many scores above a threshold.
type bar struct {
	misses    int
	threshold float64
}

// plain returns the bar that is the limit itself.
func (l limit) plain(n int) bar { return bar{int((1-l.share)*float64(n) + 1e-9), 1} }

// safe returns a bar for n samples such that a mix that clears it is likely to meet the limit on others.
// With enough samples, it allows only as many misses as still show the share. With fewer it allows none, and
// lowers the threshold by as much as scores with an exponential tail would rise in the samples that are lacking.
func (l limit) safe(n int) bar {
	if shown := leastShare(0, n); shown < l.share {
		return bar{0, max(math.Log(1-shown)/math.Log(max(1-l.share, 0.1/float64(n))), 0.1)}
	}
	b := l.plain(n)
	for b.misses > 0 && chance(b.misses, n, 1-l.share) > 1-confidence {
		b.misses--
	}
	return b
}
