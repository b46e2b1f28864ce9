package preprocess

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"image/jpeg"
	"image/png"
	"io"

	"golang.org/x/image/bmp"
	"golang.org/x/image/webp"

	"github.com/kiln-engine/kiln/internal/picture"
)

const maxFileSize = 1 << 30

var decoders = map[string]struct {
	config func(io.Reader) (image.Config, error)
	decode func(io.Reader) (image.Image, error)
}{
	picture.PNG:  {png.DecodeConfig, png.Decode},
	picture.JPEG: {jpeg.DecodeConfig, jpeg.Decode},
	picture.BMP:  {bmp.DecodeConfig, bmp.Decode},
	picture.WebP: {webp.DecodeConfig, decodeWebP},
}

// Decode reads a PNG, JPEG, BMP or WebP picture as opaque 8-bit RGB, turned upright as its EXIF data says.
// It refuses more than 2^27 pixels before it decodes any, and more than 1 GiB of input.
func Decode(r io.Reader) (image.Image, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxFileSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxFileSize {
		return nil, errors.New("picture is over the limit of 1 GiB")
	}
	format := picture.Format(data)
	decoder, ok := decoders[format]
	if !ok {
		return nil, errors.New("not a PNG, JPEG, BMP or WebP picture")
	}
	config, err := decoder.config(bytes.NewReader(data))
	switch {
	case err != nil:
		return nil, undecodable(format, err)
	case config.Width < 1 || config.Height < 1:
		return nil, errors.New("picture has no pixels")
	case config.Height > maxPixels/config.Width:
		return nil, tooLarge(config.Width, config.Height)
	}
	img, err := decoder.decode(bytes.NewReader(data))
	if err != nil {
		return nil, undecodable(format, err)
	}
	return upright(rgbOf(img), picture.Orientation(data)), nil
}

func undecodable(format string, err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%s picture is cut short", format)
	}
	return fmt.Errorf("%s picture is damaged, or of a kind that cannot be read: %w", format, err)
}

func decodeWebP(r io.Reader) (image.Image, error) {
	img, err := webp.Decode(r)
	if err != nil {
		return nil, err
	}
	switch img := img.(type) {
	case *image.YCbCr:
		return fromYCbCr(img, webpCoding), nil
	case *image.NYCbCrA:
		return fromYCbCr(&img.YCbCr, webpCoding), nil
	}
	return img, nil
}

// upright undoes an EXIF orientation.
func upright(src *raster, orientation int) *raster {
	if orientation == 1 {
		return src
	}
	how := [...]struct{ transpose, flipX, flipY bool }{
		2: {false, true, false}, 3: {false, true, true}, 4: {false, false, true},
		5: {true, false, false}, 6: {true, false, true}, 7: {true, true, true}, 8: {true, true, false},
	}[orientation]
	dst := newRaster(src.h, src.w, 3)
	if how.transpose {
		dst.h, dst.w = dst.w, dst.h
	}
	for y := range src.h {
		for x := range src.w {
			toX, toY := x, y
			if how.flipX {
				toX = src.w - 1 - x
			}
			if how.flipY {
				toY = src.h - 1 - y
			}
			if how.transpose {
				toX, toY = toY, toX
			}
			copy(dst.row(toY)[3*toX:][:3], src.row(y)[3*x:])
		}
	}
	return dst
}
