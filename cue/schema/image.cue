package schema

// #Image declares how a picture becomes an input tensor. The steps run in this order:
// colour, resize or letterbox, crop, then (pixel * scale - mean) / std.
// With no resize, crop or letterbox, the picture is stretched to the input's size.
#Image: {
	// One number scales the shorter side to it and keeps the proportions; [height, width] stretches.
	resize?: #ImageSize
	// The interpolation of a resize or letterbox. The default is "bilinear".
	filter?: "bilinear" | "bicubic" | "nearest"
	// Whose arithmetic to match. The default is "pillow", which torchvision and timm use.
	library?: "pillow" | "opencv"
	// Cuts this size from the centre, after any resize. One number is a square.
	crop?: #ImageSize
	// Scales the picture to fit inside the input, keeps its proportions, centres it and fills the rest with pad.
	letterbox?: bool
	// The letterbox's pixel value: one, or one for each channel. The default is 114.
	pad?: (int & >=0 & <=255) | [...int & >=0 & <=255]
	// The channels and their order. The default is "rgb", or "gray" for an input with one channel.
	color?: "rgb" | "bgr" | "gray"
	// Multiplies pixels, which run from 0 to 255. The default is 1/255; an input of type u8 takes none.
	scale?: number & >0
	// Subtracted after scale: one value, or one for each channel in the input's order.
	mean?: number | [...number]
	// Divides after mean: one value, or one for each channel in the input's order.
	std?: (number & >0) | [...number & >0]
	// Channels first or last. By default it is read from the input's shape.
	layout?: "nchw" | "nhwc"
}

// #ImageSize is one number, or [height, width].
#ImageSize: (int & >=1) | [int & >=1, int & >=1]
