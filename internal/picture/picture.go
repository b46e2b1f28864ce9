// Package picture recognises picture files by their content and reads their EXIF orientation.
package picture

import (
	"bytes"
	"encoding/binary"
)

// The formats that Kiln decodes.
const (
	PNG  = "PNG"
	JPEG = "JPEG"
	BMP  = "BMP"
	WebP = "WebP"
)

// Format returns the format of a file that starts with head, or "" if it is none of ours.
func Format(head []byte) string {
	switch {
	case bytes.HasPrefix(head, []byte("\x89PNG\r\n\x1a\n")):
		return PNG
	case bytes.HasPrefix(head, []byte("\xff\xd8\xff")):
		return JPEG
	case len(head) >= 12 && string(head[:4]) == "RIFF" && string(head[8:12]) == "WEBP":
		return WebP
	case len(head) >= 18 && string(head[:2]) == "BM":
		// Two letters prove little, so the header's length must be one that exists.
		switch binary.LittleEndian.Uint32(head[14:]) {
		case 12, 40, 52, 56, 64, 108, 124:
			return BMP
		}
	}
	return ""
}

// Orientation returns the file's EXIF orientation, from 1 (upright) to 8. Missing or damaged data gives 1.
func Orientation(file []byte) int {
	tiff := bytes.TrimPrefix(exif(file), []byte(exifMark))
	if len(tiff) < 8 {
		return 1
	}
	var order binary.ByteOrder = binary.BigEndian
	if tiff[0] == 'I' {
		order = binary.LittleEndian
	}
	_, directory := split(tiff, int64(order.Uint32(tiff[4:])))
	if len(directory) < 2 {
		return 1
	}
	const orientationTag, longType, entrySize = 0x112, 4, 12
	entries, _ := split(directory[2:], entrySize*int64(order.Uint16(directory)))
	for ; len(entries) >= entrySize; entries = entries[entrySize:] {
		value := uint32(order.Uint16(entries[8:]))
		if order.Uint16(entries[2:]) == longType {
			value = order.Uint32(entries[8:])
		}
		if order.Uint16(entries) == orientationTag && value >= 1 && value <= 8 {
			return int(value)
		}
	}
	return 1
}

const exifMark = "Exif\x00\x00"

// exif returns the file's EXIF block, or nil.
func exif(file []byte) []byte {
	var body []byte
	switch Format(file) {
	case JPEG:
		const app1, startOfScan = 0xe1, 0xda
		for rest := file[2:]; len(rest) >= 4 && rest[0] == 0xff && rest[1] != startOfScan; {
			marker := rest[1]
			if marker == 0xff { // Fill before a marker.
				rest = rest[1:]
				continue
			}
			body, rest = split(rest[4:], int64(binary.BigEndian.Uint16(rest[2:]))-2)
			if marker == app1 && bytes.HasPrefix(body, []byte(exifMark)) {
				return body
			}
		}
	case PNG:
		for rest := file[8:]; len(rest) >= 8; {
			name := string(rest[4:8])
			if body, rest = split(rest[8:], int64(binary.BigEndian.Uint32(rest))+4); name == "eXIf" {
				return body
			}
		}
	case WebP:
		for rest := file[12:]; len(rest) >= 8; {
			name, size := string(rest[:4]), int64(binary.LittleEndian.Uint32(rest[4:]))
			if body, rest = split(rest[8:], size+size&1); name == "EXIF" {
				return body
			}
		}
	}
	return nil
}

// split cuts data after n bytes, or as near to that as it can.
func split(data []byte, n int64) (head, rest []byte) {
	n = min(max(n, 0), int64(len(data)))
	return data[:n], data[n:]
}
