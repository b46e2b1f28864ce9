package cli

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestInterruptedCommandsWriteNothing(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	manifest, engine := filepath.Join("testdata", "linear", "linear.cue"), filepath.Join(t.TempDir(), "x.engine")
	for _, args := range [][]string{{"build", manifest, "-o", engine}, {"test", manifest}} {
		var out strings.Builder
		status := execute(ctx, append(args, "--timing-cache", ""), &out, &out)
		if status != exitInterrupted || out.String() != "kiln: interrupted\n" {
			t.Errorf("%s: exit status %d with %q, want %d and one line", args[0], status, &out, exitInterrupted)
		}
	}
	if _, err := os.Stat(engine); err == nil {
		t.Error("an interrupted build wrote an engine")
	}
}
