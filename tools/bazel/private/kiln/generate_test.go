package main

import (
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
)

func TestOnlyTheNetworkChangesTheBuilder(t *testing.T) {
	t.Chdir(t.TempDir())
	const manifest = `models: net: {
		inputs: x: shape: [2]
		layers: [{name: "y", op: "dense", units: 2}]
		outputs: ["y"]
		precisions: int8: {ranges: x: 3, calibration: inputs: x: "./calib/*.npy", tolerance: atol: 1}
		targets: {cpu: {}, edge: {backend: "cpu", optimizationLevel: 0, workspace: "2KiB"}}
	}`
	generated := func(text string) map[string]string {
		if err := os.WriteFile("net.cue", []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		args := "-manifest net.cue -importpath net -library library -main main -networks networks -settings settings"
		if err := generate(t.Context(), strings.Fields(args)); err != nil {
			t.Fatal(err)
		}
		files := map[string]string{}
		for _, name := range []string{"library", "main", "networks", "settings"} {
			data, err := os.ReadFile(name)
			if files[name] = string(data); err != nil {
				t.Fatal(err)
			}
		}
		return files
	}
	first := generated(manifest)
	for _, want := range []string{`"OptimizationLevel": 3`, `"OptimizationLevel": 0`, `"Workspace": 2048`, `"calib/*.npy"`} {
		if !strings.Contains(first["settings"], want) {
			t.Errorf("the settings lack %s:\n%s", want, first["settings"])
		}
	}
	for _, c := range []struct{ old, with, changed string }{
		{"models:", "// A comment.\nmodels:", ""},
		{"atol: 1", "atol: 2", ""},
		{"optimizationLevel: 0", "optimizationLevel: 1", "library settings"},
		{"x: 3", "x: 4", "library settings"},
		{"calib/", "other/", "settings"},
		{"units: 2", "units: 3", "library networks"},
	} {
		files := generated(strings.Replace(manifest, c.old, c.with, 1))
		maps.DeleteFunc(files, func(name, text string) bool { return first[name] == text })
		if got := strings.Join(slices.Sorted(maps.Keys(files)), " "); got != c.changed {
			t.Errorf("%q changes %q, want %q", c.with, got, c.changed)
		}
	}
}
