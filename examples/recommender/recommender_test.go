// Package recommender_test runs the example as a user would.
package recommender_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/kiln-engine/kiln/tools/kiln/cli"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"kiln": func() { os.Exit(cli.Main()) }})
}

func TestMatchesPyTorch(t *testing.T) {
	out, err := exec.Command("kiln", "test", "recommender.cue", "--timing-cache=").CombinedOutput()
	if err != nil || !strings.Contains(string(out), "1 case passed") {
		t.Errorf("%v\n%s", err, out)
	}
}
