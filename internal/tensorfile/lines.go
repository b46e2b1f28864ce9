package tensorfile

import (
	"fmt"
	"strings"
)

// ReadLines returns the lines of a text file that are not blank, without the space and the quotes around them.
func ReadLines(path string) (lines []string, err error) {
	data, err := readFile(path)
	if err != nil {
		return nil, err
	}
	text, ok := DecodeText(data)
	if !ok {
		return nil, fmt.Errorf("%s: %w", path, wrongFile(data, "text"))
	}
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			lines = append(lines, unquote(line))
		}
	}
	return lines, nil
}
