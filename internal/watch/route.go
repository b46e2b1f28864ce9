package watch

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const maxLinks = 40 // Ends a loop of links.

// route returns the names whose change would change what path stands for: each symbolic link on the way, and
// last the file itself or the first name that is missing. The folder of each exists, and is spelt without links.
func route(path string) []string {
	var names []string
	at, rest := ".", []string(nil)
	if here, err := os.Getwd(); err == nil {
		if here, err = filepath.EvalSymlinks(here); err == nil {
			at = here
		}
	}
	// The path is not cleaned, as a ".." after a link counts from where the link leads.
	turn := func(path string) {
		if filepath.IsAbs(path) {
			volume := filepath.VolumeName(path)
			at, path = volume+string(filepath.Separator), path[len(volume):]
		}
		rest = slices.Concat(strings.Split(filepath.ToSlash(path), "/"), rest)
	}
	for turn(path); len(rest) > 0; {
		next := filepath.Join(at, rest[0])
		rest = rest[1:]
		info, err := os.Lstat(next)
		if err == nil && info.Mode()&fs.ModeSymlink != 0 && len(names) < maxLinks {
			if target, err := os.Readlink(next); err == nil {
				names = append(names, next)
				turn(target)
				continue
			}
		}
		if at = next; err != nil || !info.IsDir() {
			break
		}
	}
	return append(names, at)
}
