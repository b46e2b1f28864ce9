package schema

// Samples a tensor at another size, as PyTorch's interpolate does. Give size or scale. For values computed
// at run time, the optional inputs after the tensor are scale, size and region.
#Operators: resize: {
	// The output's size on each of the axes: a number, or the name of a dimension.
	size?: [#Count | #Text, ...#Count | #Text]
	// The factor for all the axes, or one for each. The output's size is rounded down.
	scale?: number & >0 | [number & >0, ...number & >0]
	// The axes to resize. The default is those after the batch and the channels or, given a number for each, all.
	axes?: int | [...int]
	// Keeps the aspect ratio: the output is the largest that fits "inside" size, or the smallest to "cover" it.
	fit?: "inside" | "cover"
	// The default is "nearest". On two axes, "linear" is bilinear and "cubic" bicubic. Integers are rounded.
	mode?: "nearest" | "linear" | "cubic"
	// Where output i lies in the input. The default is "asymmetric" for nearest, and otherwise "halfPixel".
	//
	//   - "asymmetric": i / scale.
	//   - "halfPixel": (i + 0.5) / scale - 0.5, which is PyTorch's align_corners=False.
	//   - "alignCorners": the first and last outputs lie on the first and last inputs.
	//   - "pytorchHalfPixel": as "halfPixel", but a single output lies on the first input.
	//   - "halfPixelSymmetric": as "halfPixel", but centred when the size was rounded.
	//   - "tfHalfPixel": (i + 0.5) / scale, which is PyTorch's "nearest-exact".
	//   - "crop": as "alignCorners", on region.
	coordinates?: "asymmetric" | "halfPixel" | "alignCorners" | "pytorchHalfPixel" | "halfPixelSymmetric" | "tfHalfPixel" | "crop"
	// How nearest rounds that position. The default is "floor".
	round?: "floor" | "ceil" | "halfDown" | "halfUp"
	// The cubic filter's coefficient. The default is -0.75, or -0.5 with antialias.
	cubicA?: number
	// Widens the linear or cubic filter when shrinking. The default is false.
	antialias?: bool
	// Drops the taps past the input's edge, which otherwise repeat the edge. The default is the value of antialias.
	excludeOutside?: bool
	// For "crop": every axis's start, then every end, where 0 is the first input and 1 the last. The default is all.
	region?: [...number]
	// For "crop": the value of outputs that lie outside the input. The default is 0.
	outside?: number
}
