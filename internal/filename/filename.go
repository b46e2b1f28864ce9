// Package filename turns users' names into names of files.
package filename

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

// maxBytes leaves room, under the usual limit of 255, for a number, an extension and a temporary suffix.
const maxBytes = 180

var windowsDevice = regexp.MustCompile(`(?i)^(con|prn|aux|nul|com[0-9]|lpt[0-9])(\.|$)`)

// Distinct returns a file name, without extension, for each name. They are the same on every system, hold no
// directory, and differ from each other even where case is ignored. A name that needs no change has first claim.
func Distinct(names []string) []string {
	files, taken := make([]string, len(names)), map[string]bool{}
	claim := func(i int, file string) {
		if key := strings.ToLower(file); !taken[key] {
			files[i], taken[key] = file, true
		}
	}
	for i, name := range names {
		if safe(name) == name {
			claim(i, name)
		}
	}
	for i, name := range names {
		if files[i] == "" {
			claim(i, safe(name))
		}
		for n := 2; files[i] == ""; n++ {
			claim(i, fmt.Sprintf("%s_%d", safe(name), n))
		}
	}
	return files
}

func safe(name string) string {
	var b strings.Builder
	for i, r := range name {
		if b.Len() >= maxBytes {
			break
		}
		// A leading dot hides a file, and a leading dash reads as a flag.
		if plain := unicode.IsLetter(r) || unicode.IsDigit(r) || i > 0 && (r == '.' || r == '-'); !plain {
			r = '_'
		}
		b.WriteRune(r)
	}
	if b.Len() == 0 || windowsDevice.MatchString(b.String()) {
		return "_" + b.String()
	}
	return b.String()
}
