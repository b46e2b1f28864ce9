package engines_test

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/kiln-engine/kiln/engines/builder"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/testnet"
)

func TestRefitStoredEngines(t *testing.T) {
	refit := func(path string, seed uint64) string {
		out := filepath.Join(t.TempDir(), "refitted.engine")
		result := must(builder.Refit(t.Context(), path, weights.Map(testnet.Weights(seed, 3)), builder.RefitOptions{Notify: func(string) {}}))
		if err := result.Save(out); err != nil {
			t.Fatal(err)
		}
		return out
	}
	image := testnet.Image(2)
	run := func(path string) map[string]*tensor.Tensor {
		e, _ := load(t, must(os.ReadFile(path)))
		return must(e.Run(t.Context(), map[string]*tensor.Tensor{"image": image}))
	}
	out := run(refit("testdata/v1.engine", 20))
	testnet.Check(t, testnet.New(20, 3), image, out["logits"], out["features"])

	for _, path := range []string{"testdata/v1-int8.engine", "testdata/v1-bf16.engine"} {
		other, same := refit(path, 20), refit(path, 1)
		if bytes.Equal(must(os.ReadFile(other)), must(os.ReadFile(same))) || !bytes.Equal(must(os.ReadFile(refit(other, 1))), must(os.ReadFile(same))) {
			t.Errorf("%s: new weights changed nothing, or left a trace", path)
		}
		// A later release may round the same weights in a better way.
		got, want, worst, largest := run(same)["logits"], run(path)["logits"], 0.0, 0.0
		for i := range want.Len() {
			worst, largest = max(worst, math.Abs(got.Float(i)-want.Float(i))), max(largest, math.Abs(want.Float(i)))
		}
		if !(worst < 0.05*largest) {
			t.Errorf("%s: its own weights changed its answers by %v of %v", path, worst, largest)
		}
	}
}
