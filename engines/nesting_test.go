package engines_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines"
	"github.com/kiln-engine/kiln/engines/builder"
	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
)

func threeOutputs() *nn.Network {
	n := nn.New("net", weights.Map(nil))
	x := n.Input("x", tensor.F32, 2)
	for _, name := range []string{"a", "b", "c"} {
		n.Output(name, n.Add(name, op.ReLU, x))
	}
	return n
}

func TestAnEngineKeepsTheNestingOfOutputs(t *testing.T) {
	for _, want := range [][]any{{"a", "b", "c"}, {[]any{"c", []any{"a"}}, "b"}} {
		n := threeOutputs()
		if len(want) < 3 {
			n.NestOutputs(want...)
		}
		result, err := builder.Build(t.Context(), n, builder.Options{Portable: true})
		if err != nil {
			t.Fatal(err)
		}
		var file bytes.Buffer
		if _, err := result.WriteTo(&file); err != nil {
			t.Fatal(err)
		}
		e, err := engines.LoadBytes(file.Bytes(), engines.Notify(nil))
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, e.Nesting()); diff != "" {
			t.Error(diff)
		}
	}
}

func TestANestingNamesEachOutputOnce(t *testing.T) {
	for want, nesting := range map[string][]any{
		`lacks "c"`: {"a", "b"}, `"a" twice`: {"a", []any{"a"}}, "not an output": {"d"}, "empty": {[]any{}}, "[]string": {[]string{"a"}},
	} {
		n := threeOutputs()
		n.NestOutputs(nesting...)
		if err := n.Err(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want an error with %q", nesting, err, want)
		}
	}
}
