package starter

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"

	"golang.org/x/mod/modfile"
)

const kilnModule = "github.com/kiln-engine/kiln"

// gitURL matches SCHEME://... and USER@HOST:PATH.
var gitURL = regexp.MustCompile(`^([a-z][a-z0-9+]+://|\w[\w.-]*@[\w.-]+:)`)

func isURL(source string) bool { return gitURL.MatchString(source) }

// findClone returns the absolute path of Kiln's sources. If source is a URL, it clones that to dest.
func findClone(ctx context.Context, source, dest string) (string, error) {
	switch {
	case source == "":
		return ownClone()
	case isURL(source):
		if out, err := exec.CommandContext(ctx, "git", "clone", "--quiet", "--depth=1", "--", source, dest).CombinedOutput(); err != nil {
			if ctx.Err() != nil {
				return "", ctx.Err()
			}
			return "", fmt.Errorf("--kiln %s: git clone: %w\n%s", source, err, bytes.TrimSpace(out))
		}
	default:
		dest = source
	}
	if !isClone(dest) {
		return "", fmt.Errorf("--kiln %s: not a clone of Kiln, as it has no go.mod for the module %s", source, kilnModule)
	}
	return filepath.Abs(dest)
}

// ownClone looks for the clone that this program was compiled from, or that it lies in.
func ownClone() (string, error) {
	_, source, _, _ := runtime.Caller(0) // Relative, and of no use, under -trimpath.
	program, _ := os.Executable()
	for _, path := range []string{source, program} {
		for ; filepath.IsAbs(path) && path != filepath.Dir(path); path = filepath.Dir(path) {
			if isClone(path) {
				return filepath.Clean(path), nil
			}
		}
	}
	return "", errors.New("cannot find the clone of Kiln that this program was built from, and the project needs one; pass its path or a git URL with --kiln")
}

func isClone(dir string) bool {
	data, err := os.ReadFile(filepath.Join(dir, "go.mod"))
	return err == nil && modfile.ModulePath(data) == kilnModule
}
