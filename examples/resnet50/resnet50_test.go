// Package resnet50_test runs the example as a user would, on the real weights.
package resnet50_test

import (
	"bytes"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/hub"
	"github.com/kiln-engine/kiln/internal/tensorfile"
	"github.com/kiln-engine/kiln/kernels"
	"github.com/kiln-engine/kiln/tools/kiln/cli"
)

var references = map[string]string{"fc": "pytorch_result.txt", "fc_relu": "pytorch_result_relu.txt"}

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"kiln": func() { os.Exit(cli.Main()) }})
}

func TestResNet50(t *testing.T) {
	if os.Getenv("KILN_TEST_DOWNLOAD") == "" {
		t.Skip("set KILN_TEST_DOWNLOAD=1 to download the weights (102 MB)")
	}
	t.Setenv("KILN_ISA", "")
	dir := t.TempDir()
	wts, timings := filepath.Join(dir, "resnet50.wts"), filepath.Join(dir, "timings")
	kiln(t, "convert", download(t), wts)
	build := func(t *testing.T, manifest string, flags ...string) string {
		t.Helper()
		engine := filepath.Join(t.TempDir(), "resnet50.engine")
		kiln(t, append([]string{"build", manifest, "-o", engine, "--timing-cache", timings}, flags...)...)
		return engine
	}

	best := build(t, "resnet50.cue", "--model", "hub")
	t.Run("calls the photo a cat", func(t *testing.T) {
		out := kiln(t, "run", best, "--input", "image=chelsea.png")
		// PyTorch's three likeliest classes, in order.
		if !regexp.MustCompile(`Egyptian cat.*\n.*tabby cat.*\n.*tiger cat`).Match(out) {
			t.Errorf("got\n%s", out)
		}
	})

	for _, isa := range []kernels.ISA{kernels.Portable, kernels.AVX2, kernels.AVX512, kernels.NEON} {
		t.Run(string(isa), func(t *testing.T) {
			t.Setenv("KILN_ISA", string(isa))
			if got, err := kernels.Detect(); err != nil || got != isa {
				t.Skipf("this machine lacks %s", isa)
			}
			t.Run("built here from wts", func(t *testing.T) {
				checkOutputs(t, build(t, "resnet50.cue", "--model", "wts", "--file", "resnet50.wts="+wts))
			})
			t.Run("built for the best instruction set", func(t *testing.T) { checkOutputs(t, best) })
		})
	}

	t.Run("accuracy case", func(t *testing.T) {
		kiln(t, "test", "resnet50.cue", "--model", "hub", "--timing-cache", timings)
	})

	t.Run("reference manifest", func(t *testing.T) {
		shared := os.Getenv("KILN_SHARED")
		if shared == "" {
			t.Skip("KILN_SHARED is not set")
		}
		checkOutputs(t, build(t, filepath.Join(shared, "manifests", "resnet50.cue"), "--file", "resnet50.wts="+wts))
	})
}

// download returns the cached copy of the file that the manifest pins.
func download(t *testing.T) string {
	t.Helper()
	manifest, err := cue.Load("resnet50.cue", cue.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for _, model := range manifest.Models {
		if model.Name == "hub" {
			path, err := hub.Fetch(t.Context(), *model.Weights.Hub, nil)
			if err != nil {
				t.Fatal(err)
			}
			return path
		}
	}
	t.Fatal(`resnet50.cue has no model "hub"`)
	return ""
}

// checkOutputs does its own arithmetic, so that it does not depend on what `kiln test` accepts.
func checkOutputs(t *testing.T, engine string) {
	t.Helper()
	dir := t.TempDir()
	kiln(t, "run", engine, "--input", "image=chelsea.png", "--output-dir", dir)
	for name, reference := range references {
		got, want := read(t, filepath.Join(dir, name+".npy")), read(t, reference)
		var miss, largest float64
		for i := range want.Len() {
			miss = max(miss, math.Abs(got.Float(i)-want.Float(i)))
			largest = max(largest, math.Abs(want.Float(i)))
		}
		relative := miss / largest
		t.Logf("%s: relative error %.1e", name, relative)
		if math.IsNaN(relative) || relative > 1e-4 {
			t.Errorf("%s is not within 1e-4 of PyTorch's", name)
		}
	}
}

func read(t *testing.T, path string) *tensor.Tensor {
	t.Helper()
	x, err := tensorfile.Read(path, tensorfile.Want{Type: tensor.F32, Dims: tensor.DimsOf(1, 1000)})
	if err != nil {
		t.Fatal(err)
	}
	return x
}

// kiln runs the command and returns its standard output.
func kiln(t *testing.T, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), "kiln", args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd.Args, err, out, &stderr)
	}
	return out
}
