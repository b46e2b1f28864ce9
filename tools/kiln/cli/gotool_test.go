package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestWithGoTool runs testdata/gotool. Each script starts in a module that requires Kiln from $REPO, as a user's would.
func TestWithGoTool(t *testing.T) {
	const module = "github.com/kiln-engine/kiln"
	out, err := exec.Command("go", "env", "-json", "GOMOD", "GOROOT", "GOCACHE", "GOMODCACHE").Output()
	if err != nil {
		t.Skipf("needs the go tool: %v", err)
	}
	var goEnv map[string]string
	if err := json.Unmarshal(out, &goEnv); err != nil {
		t.Fatal(err)
	}
	repo := filepath.Dir(goEnv["GOMOD"])
	mod, modErr := os.ReadFile(filepath.Join(repo, "go.mod"))
	sum, sumErr := os.ReadFile(filepath.Join(repo, "go.sum"))
	if err := errors.Join(modErr, sumErr); err != nil {
		t.Skipf("needs Kiln's source tree: %v", err)
	}
	// Kiln's own requirements keep the module complete without a network.
	userMod := strings.Replace(string(mod), "module "+module, "module example.com/user", 1) +
		fmt.Sprintf("\nrequire %s v0.0.0\n\nreplace %[1]s => %q\n", module, repo)
	testscript.Run(t, testscript.Params{
		Dir:                 filepath.Join("testdata", "gotool"),
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Vars = append(env.Vars,
				"REPO="+repo, "KILN_CACHE="+filepath.Join(env.WorkDir, ".cache"), "KILN_ISA="+os.Getenv("KILN_ISA"),
				"GOCACHE="+goEnv["GOCACHE"], "GOMODCACHE="+goEnv["GOMODCACHE"],
				// The toolchain that this module chose, which the go on the path may have had to fetch.
				"PATH="+filepath.Join(goEnv["GOROOT"], "bin")+string(os.PathListSeparator)+env.Getenv("PATH"),
				"GOTOOLCHAIN=local", "GOPROXY=off", "GOWORK=off", "GOFLAGS=-buildvcs=false")
			return errors.Join(
				os.WriteFile(filepath.Join(env.WorkDir, "go.mod"), []byte(userMod), 0o666),
				os.WriteFile(filepath.Join(env.WorkDir, "go.sum"), sum, 0o666))
		},
	})
}
