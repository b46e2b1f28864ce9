package cue

import (
	"errors"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"testing"
)

const everyField = `models: m: {
	renameWeights: {separator: "/", names: {weight: "kernel"}}
	ignoreWeights: ["aux*"]
	dims: {n: {min: 1, max: 4}}
	inputs: {x: {shape: ["n", 3, 4, 4], type: "f32", image: {mean: [0.5]}}}
	layers: [
		{name: "g", from: {a: "x"}, precision: "f32", layers: [{name: "c", op: "conv", filters: 3, kernel: [1]}, {op: "add", from: ["c", "a"]}]},
		{name: "t", op: "twin", from: "/g.c", count: 1},
		{name: "fc", op: "dense", from: "t:1", units: 2, weights: {prefix: "p", weight: {shape: [2, 4], transform: [{op: "relu"}]}}},
	]
	append: [{name: "z", op: "relu"}]
	edit: {"g.*": {stride: 1}}
	outputs: {y: {from: "z"}, w: "g"}
	precisions: {f32: {tolerance: {atol: 1}}}
	targets: {cpu: {threads: 1, optimizationLevel: 2, workspace: "1MiB", precisions: ["f32"]}}
	accuracy: {one: {inputs: {x: "x.npy"}, outputs: {y: "y.npy"}}}
}`

// Whatever stands in place of a value, Vet answers with positions and in its own words,
// and a manifest that it passes can be traced.
func TestAnyValueAnywhere(t *testing.T) {
	t.Chdir(t.TempDir())
	values := regexp.MustCompile(`"[^"]*"|\b[0-9.]+\b|\[[^\[\]]*\]|\{[^{}]*\}`)
	others := []string{`null`, `""`, `"in"`, `"a:b"`, `0`, `-1`, `1.5`, `1e99`, `[]`, `[null]`, `[[]]`, `{}`, `{k: 1}`, `'b'`, `_`, `string`, `(1 & 2)`, `(1 | 2)`, `_|_`, `true`}
	random := rand.New(rand.NewPCG(1, 1))
	for i := range everyField {
		span := values.FindStringIndex(everyField[i:])
		if span == nil || span[0] != 0 || !strings.ContainsAny(everyField[i-1:i], " [") || everyField[i+span[1]:] == "" {
			continue
		}
		for range 2 {
			text := everyField[:i] + others[random.IntN(len(others))] + everyField[i+span[1]:]
			if err := os.WriteFile("m.cue", []byte(text), 0o666); err != nil {
				t.Fatal(err)
			}
			models, _, err := Vet(t.Context(), "m.cue", VetOptions{ShapesOnly: true})
			if err == nil {
				if _, err := models[0].Trace(); err != nil {
					t.Errorf("%s\npasses, but then: %v", text, err)
				}
				continue
			}
			list, _ := errors.AsType[Errors](err)
			for _, e := range list {
				if e.Pos.Line == 0 || regexp.MustCompile(`incomplete|concrete|disjunct|conflicting|_\|_|json:|%!`).MatchString(e.Error()) {
					t.Errorf("%s\ngives: %v", text, e)
				}
			}
			if len(list) == 0 {
				t.Errorf("%s\ngives no position: %v", text, err)
			}
		}
	}
}
