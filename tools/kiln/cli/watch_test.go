package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/atomicfile"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/safetensors"
	"github.com/kiln-engine/kiln/internal/testnet"
	"github.com/kiln-engine/kiln/internal/wts"
)

// watching is a kiln watch that runs until the test ends.
type watching struct {
	testing.TB
	printed chan string
}

func startWatch(tb testing.TB, args ...string) *watching {
	w := &watching{tb, make(chan string, 1000)}
	status := make(chan int)
	go func() { status <- execute(tb.Context(), append([]string{"watch"}, args...), w, w) }()
	tb.Cleanup(func() {
		if got := <-status; got != exitInterrupted {
			tb.Errorf("exit status %d, want %d", got, exitInterrupted)
		}
	})
	return w
}

func (w *watching) Write(text []byte) (int, error) {
	w.printed <- string(text)
	return len(text), nil
}

// until returns what is printed up to a message that starts with prefix.
func (w *watching) until(prefix string) string {
	w.Helper()
	var log strings.Builder
	for {
		select {
		case text := <-w.printed:
			if log.WriteString(text); strings.HasPrefix(text, prefix) {
				return log.String()
			}
		case <-time.After(time.Minute):
			w.Fatalf("still waiting for %q after:\n%s", prefix, &log)
		}
	}
}

// expect waits for the work to end, and checks that it printed each text, or did not if it starts with "!".
func (w *watching) expect(texts ...string) {
	w.Helper()
	log := w.until("watching ")
	for _, text := range texts {
		if text, banned := strings.CutPrefix(text, "!"); strings.Contains(log, text) == banned {
			w.Fatalf("want %q printed: %t, got:\n%s", text, !banned, log)
		}
	}
}

// saveFile saves by renaming, as many editors do.
func saveFile(tb testing.TB, path, text string) {
	tb.Helper()
	if err := atomicfile.WriteBytes(path, []byte(text)); err != nil {
		tb.Fatal(err)
	}
}

func textOf(tb testing.TB, path string) string {
	tb.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return string(data)
}

const sumWeights = "2\nfc.weight 2 3f800000 3f800000\nfc.bias 1 00000000\n"

func TestWatchGenerates(t *testing.T) {
	const manifest = `package net
import "example.com/m/lib"
models: a: {
	weights: "a.wts"
	inputs: x: shape: [1, 2]
	layers: [{name: "fc", op: "dense", units: 1}, {name: "act", op: lib.act}]
	outputs: act: labels: "names.txt"
}
`
	t.Chdir(t.TempDir())
	saveFile(t, "cue.mod/module.cue", "module: \"example.com/m\"\nlanguage: version: \"v0.12.0\"\n")
	saveFile(t, "net.cue", manifest)
	w := startWatch(t, "net.cue", "--package", "mine")
	w.expect(`no package "example.com/m/lib"`, "not generated")
	saveFile(t, "lib/lib.cue", "package lib\nact: \"relu\"\n")
	w.expect("cannot read the labels", "not generated")
	saveFile(t, "names.txt", "cat\n")
	w.expect("wrote net_kiln.go", "cannot read the weights", "failing: a")
	saveFile(t, "a.wts", sumWeights[:25])
	w.expect("a.wts", "failing: a", "!wrote")
	saveFile(t, "a.wts", sumWeights)
	w.expect("a: ok", "up to date", "!wrote")

	before, err := os.Stat("net_kiln.go")
	if err != nil {
		t.Fatal(err)
	}
	saveFile(t, "net.cue", manifest+"oops: {")
	w.expect("net.cue:9:", "not generated")
	saveFile(t, "net.cue", "// A comment.\n"+manifest)
	w.expect("up to date", "!wrote", "!a: ok")
	if after, err := os.Stat("net_kiln.go"); err != nil || !os.SameFile(before, after) || !after.ModTime().Equal(before.ModTime()) {
		t.Errorf("a mistake or a comment touched the output: %v", err)
	}

	saveFile(t, "lib/lib.cue", "package lib\nact: \"flatten\"\n")
	w.expect("wrote", "up to date")
	saveFile(t, "names.txt", "dog\n")
	w.expect("wrote", "up to date")
	got := textOf(t, "net_kiln.go")
	if execute(t.Context(), []string{"gen", "net.cue", "--package", "mine", "-o", "once"}, io.Discard, io.Discard) != 0 || got != textOf(t, "once/net_kiln.go") {
		t.Errorf("kiln gen does not write this:\n%s", got)
	}
}

func TestWatchRetestsAffectedModels(t *testing.T) {
	manifest := func(layers, tolerance string) string {
		return fmt.Sprintf(`_sum: {inputs: x: shape: [1, 2], outputs: ["fc"]}
models: a: _sum & {weights: "a.wts", layers: [%s{name: "fc", op: "dense", units: 1}]}
models: b: _sum & {
	weights: "b.wts"
	layers: [{name: "fc", op: "dense", units: 1}]
	accuracy: sum: {inputs: x: "x.txt", outputs: fc: "y.txt", %s}
}
`, layers, tolerance)
	}
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{"net.cue": manifest("", ""), "a.wts": sumWeights, "b.wts": sumWeights, "x.txt": "1 2\n", "y.txt": "3\n"} {
		saveFile(t, name, text)
	}
	w := startWatch(t, "net.cue", "--test", "--timing-cache", "timings.txt")
	w.expect("ok    a (", "ok    b (", "up to date")
	saveFile(t, "y.txt", "4\n")
	w.expect("FAIL  b (", "failing: b", "!testing a", "!wrote")
	saveFile(t, "net.cue", "\n"+manifest(`{op: "relu"}, `, ""))
	w.expect("wrote", "ok    a (", "failing: b", "!testing b")
	saveFile(t, "net.cue", manifest(`{op: "relu"}, `, "tolerance: atol: 2"))
	w.expect("ok    b (", "up to date", "!testing a", "!wrote")
	saveFile(t, "a.wts", sumWeights[:25])
	w.expect("failing: a", "!testing b")
	saveFile(t, "a.wts", sumWeights)
	w.expect("ok    a (", "up to date", "!testing b")
}

func TestWatchUpdatesTheBazelCall(t *testing.T) {
	manifest := textOf(t, filepath.Join("testdata", "linear", "linear.cue"))
	weights := textOf(t, filepath.Join("testdata", "linear", "linear.wts"))
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{"MODULE.bazel": "", "BUILD.bazel": "oops(", "net.cue": manifest, "linear.wts": weights} {
		saveFile(t, name, text)
	}
	w := startWatch(t, "net.cue", "--bazel")
	w.expect("BUILD.bazel:", "not generated")
	saveFile(t, "BUILD.bazel", "# Mine.\n")
	w.expect("wrote BUILD.bazel", "up to date", "!_kiln.go")
	saveFile(t, "linear.wts", weights+"\n")
	w.expect("linear: ok") // A generation that the write had started would have ended first.
	saveFile(t, "net.cue", strings.Replace(manifest, "models: linear", "models: renamed", 1))
	w.expect("wrote BUILD.bazel", "renamed: ok")
	if got := textOf(t, "BUILD.bazel"); !strings.Contains(got, "# Mine.") || !strings.Contains(got, `"renamed"`) {
		t.Errorf("want the comment and the new model in:\n%s", got)
	}
}

func TestWatchRefusesWhatNoSaveCanMend(t *testing.T) {
	manifest := filepath.Join("testdata", "linear", "linear.cue")
	for want, args := range map[string][]string{
		"cannot read the manifest": {"absent.cue"},
		"is not a manifest":        {filepath.Join("testdata", "linear", "linear.wts")},
		"--threads needs --test":   {manifest, "--threads", "1"},
		"want NAME=PATH":           {manifest, "--file", "x"},
		"want a folder":            {manifest, "-o", "x.go"},
		"cannot name a Go package": {manifest, "--package", "a-b"},
	} {
		var out strings.Builder
		if status := execute(t.Context(), append([]string{"watch"}, args...), &out, &out); status != exitFailure || !strings.Contains(out.String(), want) {
			t.Errorf("%q: exit status %d with %q, want a failure with %q", args, status, &out, want)
		}
	}
}

// BenchmarkWatchResNet50 times from the start of a save until new Go is on disk, with weights of the real size.
// In "idle" each save waits for the check of the weights that the last one started; in "busy" it does not.
func BenchmarkWatchResNet50(b *testing.B) {
	example := filepath.Join("..", "..", "..", "examples", "resnet50")
	manifest, labels := textOf(b, filepath.Join(example, "resnet50.cue")), textOf(b, filepath.Join(example, "classes.txt"))
	b.Chdir(b.TempDir())
	saveFile(b, "resnet50.cue", manifest)
	saveFile(b, "classes.txt", labels)
	writeRandomWeights(b, "resnet50.cue")
	for _, format := range []string{"safetensors", "wts"} {
		for _, pace := range []string{"idle", "busy"} {
			b.Run(format+"/"+pace, func(b *testing.B) {
				saveFile(b, "resnet50.cue", manifest)
				w := startWatch(b, "resnet50.cue", "-o", "out", "--file", "resnet50.wts=random."+format)
				w.expect("wts: ok", "up to date")
				var times []time.Duration
				for b.Loop() {
					name := fmt.Sprintf("stem%d", len(times))
					start := time.Now()
					saveFile(b, "resnet50.cue", strings.Replace(manifest, `{op: "maxpool"`, `{name: "`+name+`", op: "maxpool"`, 1))
					w.until("wrote ")
					times = append(times, time.Since(start))
					b.StopTimer()
					if !strings.Contains(textOf(b, "out/resnet50_kiln.go"), `"`+name+`"`) {
						b.Fatal("the Go lacks the edit")
					}
					if pace == "idle" {
						w.expect("wts: ok", "up to date")
					}
					b.StartTimer()
				}
				slices.Sort(times)
				b.ReportMetric(times[len(times)/2].Seconds()*1000, "median-ms")
				b.ReportMetric(times[len(times)-1].Seconds()*1000, "worst-ms")
			})
		}
	}
}

// writeRandomWeights writes random.wts and random.safetensors for the manifest's first model.
func writeRandomWeights(b *testing.B, manifest string) {
	m, err := cue.Load(manifest, cue.Options{})
	if err != nil {
		b.Fatal(err)
	}
	n, err := m.Models[0].Network(nil)
	if err != nil {
		b.Fatal(err)
	}
	var names []string
	var entries []safetensors.Entry
	for _, node := range netgraph.Of(n).Nodes {
		for _, in := range node.In {
			if in != nil && in.Const != nil && in.Const.Key != "" {
				names = append(names, in.Const.Key)
				entries = append(entries, safetensors.Entry{Name: in.Const.Key, Type: tensor.F32, Shape: in.Const.Shape})
			}
		}
	}
	read := func(i int) (*tensor.Tensor, error) { return testnet.Random(uint64(i), 0, entries[i].Shape...), nil }
	err = errors.Join(
		atomicfile.Write("random.wts", func(w io.Writer) error { return wts.Write(w, wts.A, names, read) }),
		atomicfile.Write("random.safetensors", func(w io.Writer) error { return safetensors.Write(w, entries, nil, read) }))
	if err != nil {
		b.Fatal(err)
	}
}

func TestWatchFollowsSamples(t *testing.T) {
	const manifest = `models: a: {
	weights: "a.wts"
	inputs: x: shape: [1, 2]
	layers: [{name: "fc", op: "dense", units: 1}]
	outputs: ["fc"]
	precisions: int8: calibration: {inputs: x: "calib/*.txt", cache: "a.calibration"}
	accuracy: sum: {inputs: x: "x.txt", outputs: fc: "y.txt"}
}
`
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{"net.cue": manifest, "a.wts": sumWeights, "x.txt": "4 8\n", "y.txt": "12\n", "calib/narrow.txt": "0 1\n"} {
		saveFile(t, name, text)
	}
	w := startWatch(t, "net.cue", "--test", "--timing-cache=", "--optimization-level=0")
	w.expect("failing: a")
	saveFile(t, "calib/wide.txt", "0 8\n")
	w.expect("testing a", "up to date")
	saveFile(t, "net.cue", "// A comment.\n"+manifest)
	w.expect("up to date", "!testing a")
}
