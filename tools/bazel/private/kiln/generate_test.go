package main

import (
	"os"
	"strings"
	"testing"
)

func TestMainPackageCarriesTheTargetsSettings(t *testing.T) {
	t.Chdir(t.TempDir())
	const manifest = `models: net: {
		inputs: x: shape: [2]
		layers: [{name: "y", op: "relu"}]
		outputs: ["y"]
		targets: {cpu: {}, edge: {backend: "cpu", optimizationLevel: 0, workspace: "2KiB"}}
	}`
	if err := os.WriteFile("net.cue", []byte(manifest), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := generate(t.Context(), strings.Fields("-manifest net.cue -importpath net -library net.go -main main.go")); err != nil {
		t.Fatal(err)
	}
	got, err := os.ReadFile("main.go")
	for _, want := range []string{"OptimizationLevel: 3, Workspace: 0,", "OptimizationLevel: 0, Workspace: 2048,"} {
		if err != nil || !strings.Contains(string(got), want) {
			t.Errorf("got %s and %v, want %q", got, err, want)
		}
	}
}
