package cpu

import (
	"math"
	"math/bits"
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/kernels"
)

// Paired products (see kernels.PairedHeader) err by about a rounding of |row| x |column|, where plain ones err
// by a rounding of the products themselves. The two agree when every input matters alike to every output. So
// each input is scaled by the size of its weights, and weights that are still far from even get plain kernels.

// pairedTilesFor lists the paired tiles worth trying for a product. Staging must be small beside it.
func pairedTilesFor(set *kernels.Set, rows, depth, columns int) []tile {
	if len(set.Paired) == 0 || rows < 8 || depth < 32 || columns < 48 {
		return nil
	}
	widest := min(len(set.Paired), ceilDiv(columns, set.Lanes))
	tiles := []tile{{set: set, vectors: widest, paired: true}}
	if other := (tile{set: set, vectors: 3, paired: true}); widest > 3 && (columns%other.width() == 0 || columns > 256) {
		tiles = append(tiles, other)
	}
	return tiles
}

// leastSpread is the share of its inputs that a filter must draw on, on average, to be paired. Normally
// distributed weights have 0.64.
const leastSpread = 0.1

// pairable reports whether weights, with depth for each filter, are finite and spread evenly enough.
func pairable(weight []float32, depth int) bool {
	spread, live := 0.0, 0.0
	for filter := range slices.Chunk(weight, depth) {
		var sum, squares float64
		for _, w := range filter {
			sum, squares = sum+math.Abs(float64(w)), squares+float64(w)*float64(w)
		}
		if squares != 0 {
			spread, live = spread+sum*sum/(squares*float64(depth)), live+1
		}
	}
	return spread >= leastSpread*live // Not if a weight made it NaN.
}

// pairUp turns a matrix into the form that paired kernels read, and sets the factors to stage its inputs with.
// For each panel, at returns room for the header and then the plain rows, one for each factor.
//
// Products are rounded by hand, so that no architecture fuses them and every host packs the same bytes.
func pairUp(panels []panel, at func(panel) []float32, factors []float32) {
	depth, pairs := len(factors), len(factors)/3
	sizes := make([]float64, depth)
	for _, pn := range panels {
		matrix := at(pn)[kernels.PairedHeader*pn.width:][:depth*pn.width]
		_, inverses := columnScales(matrix, pn.width)
		for k := range sizes {
			for j, w := range matrix[k*pn.width:][:pn.width] {
				sizes[k] += float64(math.Abs(float64(w)) * inverses[j])
			}
		}
	}
	last := panels[len(panels)-1]
	for k, size := range sizes {
		// Inputs often share a sign. Flipping some keeps the sums of their products small.
		sign := 1 - 2*(bits.OnesCount32(uint32(k)*0x9e3779b1)&1)
		if factors[k] = float32(size/float64(last.start+last.count)) * float32(sign); math.Abs(float64(factors[k])) < smallestNormal {
			factors[k] = 0
		}
	}
	var plain []float32
	for _, pn := range panels {
		dst := at(pn)
		row := func(of []float32, k int) []float32 { return of[k*pn.width:][:pn.width] }
		plain = append(plain[:0], dst[kernels.PairedHeader*pn.width:][:depth*pn.width]...)
		for k, factor := range factors {
			by := inverse(float64(factor))
			for j, w := range row(plain, k) {
				plain[k*pn.width+j] = float32(float64(w) * by)
			}
		}
		scales, inverses := columnScales(plain, pn.width)
		for k := range depth {
			to := k
			if k < 2*pairs {
				to = k + k/2
			} else if k < 3*pairs {
				to = 3*(k-2*pairs) + 2
			}
			out := row(dst, kernels.PairedHeader+to)
			for j, w := range row(plain, k) {
				out[j] = float32(float64(w) * inverses[j])
			}
		}
		terms := make([]float64, pn.width)
		for i := range pairs {
			other := row(dst, kernels.PairedHeader+3*i+1)
			for j, w := range row(dst, kernels.PairedHeader+3*i) {
				terms[j] -= float64(w) * float64(other[j])
			}
		}
		for j := range terms {
			dst[j], dst[pn.width+j] = float32(terms[j]), float32(scales[j])
		}
	}
}

// columnScales returns the mean magnitude in each column of a matrix, and its inverse.
func columnScales(matrix []float32, width int) (scales, inverses []float64) {
	scales, inverses = make([]float64, width), make([]float64, width)
	for row := range slices.Chunk(matrix, width) {
		for j, w := range row {
			scales[j] += math.Abs(float64(w))
		}
	}
	for j, sum := range scales {
		scales[j] = float64(float32(sum / float64(len(matrix)/width)))
		inverses[j] = inverse(scales[j])
	}
	return scales, inverses
}

// inverse returns 1/x, or 0 for 0.
func inverse(x float64) float64 {
	if x == 0 {
		return 0
	}
	return 1 / x
}

const termBytes = int(unsafe.Sizeof(kernels.RowTerms{}))

func termsAt(terms unsafe.Pointer, row int) *kernels.RowTerms {
	return (*kernels.RowTerms)(unsafe.Add(terms, row*termBytes))
}

// stageRows runs w.stage over so many rows, a few at a time, as it passes over them more than once.
func (w *worker) stageRows(set *kernels.Set, rows int) {
	const bytes = 8 << 10
	s := &w.stage
	depth := s.Taps * s.K
	s.Pairs, s.Mean = depth/3, 1/float32(depth)
	for step := max(2, bytes/(4*depth)); ; {
		s.Rows = min(rows, step)
		set.Stage.Run(s)
		if rows -= step; rows <= 0 {
			return
		}
		if s.Table == nil {
			s.A = unsafe.Add(s.A, step*s.AStride)
		} else {
			s.Table = (*int32)(unsafe.Add(unsafe.Pointer(s.Table), step*s.TableStride))
		}
		s.Y, s.Terms = unsafe.Add(s.Y, step*s.YStride), termsAt(unsafe.Pointer(s.Terms), step)
	}
}
