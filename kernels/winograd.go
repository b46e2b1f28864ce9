package kernels

import "unsafe"

// Winograd computes a 3x3 convolution in tiles of Out x Out pixels, from In x In, with In² products for
// each pair of channels where the direct form takes 9 Out². Each of those products is a plane: a matrix
// multiplication of its own, over tiles and channels. Planes are ordered column by column.
type Winograd struct {
	In, Out       int
	Input, Output Kernel[Transform]
	// Weights is the In x 3 matrix G: a filter g becomes G·g·Gᵀ.
	Weights [][3]float64
}

// Transform describes moving tiles of an image into planes, or back: Image = clamp(planes + Bias + Add).
type Transform struct {
	Image       unsafe.Pointer
	ImageStride int
	Table       *int32         // Each tile's pixels, row by row, with -1 for one outside the image.
	Zero        unsafe.Pointer // Channels zeros, read in place of a pixel outside.
	Discard     unsafe.Pointer // Room for Channels values, written in place of a pixel outside.

	Planes                  unsafe.Pointer
	PlaneStride, TileStride int

	Tiles    int
	Channels int // A multiple of the lanes.

	Bias      unsafe.Pointer
	Add       unsafe.Pointer // Nil, or an image with the same pixels.
	AddStride int
	Min, Max  float32
}

// addWinograd lists the transforms that interpolate at 0, at each of positive and its negative, and at infinity.
func (s *Set) addWinograd(positive []float64, input, output Kernel[Transform]) {
	points := []float64{0}
	for _, p := range positive {
		points = append(points, p, -p)
	}
	w := Winograd{In: len(points) + 1, Out: len(points) - 1, Input: input, Output: output}
	for _, p := range points {
		scale := 1.0
		for _, q := range points {
			if q != p {
				scale /= p - q
			}
		}
		w.Weights = append(w.Weights, [3]float64{scale, scale * p, scale * p * p})
	}
	w.Weights = append(w.Weights, [3]float64{0, 0, 1})
	s.Winograds = append(s.Winograds, w)
}
