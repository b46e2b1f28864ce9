package calibrate

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/kiln-engine/kiln/internal/sniff"
	"github.com/kiln-engine/kiln/internal/tensorfile"
)

// File is a calibration file of either kind. One of its fields is set.
type File struct {
	Table    *Table
	TensorRT *TensorRTCache
}

// Is reports whether a file that starts with head is meant as a calibration file of either kind.
func Is(head []byte) bool {
	narrow := bytes.ReplaceAll(head, []byte{0}, nil) // In case it is UTF-16.
	narrow = bytes.TrimPrefix(bytes.TrimPrefix(bytes.TrimPrefix(narrow, []byte("\xff\xfe")), []byte("\xfe\xff")), []byte("\ufeff"))
	return regexp.MustCompile(`^(\s|#[^\r\n]*)*(` + magic + `|TRT-\w+-)`).Match(narrow)
}

// Read reads a calibration file, and tells its kind from its content. Its errors name the path.
func Read(path string) (File, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return File{}, err
	}
	f, err := parse(data)
	if err != nil {
		return File{}, fmt.Errorf("%s: %w", path, err)
	}
	if f.Table != nil {
		f.Table.origin = path
	}
	return f, nil
}

func parse(data []byte) (f File, err error) {
	text, ok := tensorfile.DecodeText(data)
	if !ok && Is(data) {
		return f, errors.New("the calibration file is damaged: it holds control characters")
	}
	var lines []line
	for i, l := range strings.Split(text, "\n") {
		// In TensorRT's cache, a tensor's name may start with anything.
		if l = strings.TrimSpace(l); l != "" && (l[0] != '#' || scaleLine.MatchString(l) && len(lines) > 0) {
			lines = append(lines, line{l, i + 1})
		}
	}
	switch {
	case len(lines) > 0 && strings.HasPrefix(lines[0].text, magic):
		f.Table, err = parseText(lines)
	case len(lines) > 0 && strings.HasPrefix(lines[0].text, "TRT-"):
		f.TensorRT, err = parseTensorRT(lines)
	case sniff.Describe(data) != "":
		err = fmt.Errorf("not a calibration file; it is %s", sniff.Describe(data))
	default:
		err = errors.New(`not a calibration file: want "` + magic + `" or TensorRT's "TRT-" on the first line`)
	}
	return f, err
}

// line is one that is neither blank nor a comment.
type line struct {
	text   string
	number int
}

func (l line) errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: %w", l.number, fmt.Errorf(format, args...))
}
