package gen_test

import (
	"bytes"
	_ "embed"
	"errors"
	"flag"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/engines/builder"
	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/gen"
	_ "github.com/kiln-engine/kiln/gen/internal/weights"
	"github.com/kiln-engine/kiln/internal/compile"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/testnet"
)

var update = flag.Bool("update", false, "rewrite sample_kiln_test.go")

// The golden file is part of this test's code, so it is also shown to compile.
//
//go:embed sample_kiln_test.go
var golden string

func sample(t *testing.T) *cue.Manifest {
	t.Helper()
	m, err := cue.Load("testdata/sample.cue", cue.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestGolden(t *testing.T) {
	code, err := gen.Go(sample(t), "gen_test")
	if err != nil {
		t.Fatal(err)
	}
	if *update {
		if err := os.WriteFile("sample_kiln_test.go", code, 0o666); err != nil {
			t.Fatal(err)
		}
	} else if diff := cmp.Diff(golden, string(code)); diff != "" {
		t.Errorf("run with -update if this is meant:\n%s", diff)
	}
}

func TestBothRoutesBuildTheSameEngine(t *testing.T) {
	random, tensors := rand.New(rand.NewPCG(1, 2)), map[string]*tensor.Tensor{}
	for _, w := range []struct {
		key   string
		shape tensor.Shape
	}{{"encoder/conv/kernel", tensor.Shape{3, 3, 3, 1}}, {"encoder/conv/bias", tensor.Shape{3}}, {"head", tensor.Shape{2, 3, 1}}, {"fc/bias", tensor.Shape{2}}, {"aux/kernel", tensor.Shape{1}}} {
		tensors[w.key] = tensor.New(tensor.F32, w.shape...)
		for i := range w.shape.Len() {
			tensors[w.key].SetFloat(i, random.NormFloat64())
		}
	}
	engine := func(n *nn.Network) []byte {
		t.Helper()
		result, err := builder.Build(t.Context(), n, builder.Options{Portable: true})
		if err != nil {
			t.Fatal(err)
		}
		var file bytes.Buffer
		if _, err := result.WriteTo(&file); err != nil {
			t.Fatal(err)
		}
		return file.Bytes()
	}
	models := sample(t).Models
	for i, c := range []struct {
		generated func(weights.Source) *nn.Network
		w         weights.Source
	}{{Everything, weights.Map(tensors)}, {Model1OddModel, weights.Map(nil)}} {
		direct, err := models[i].Network(c.w)
		if err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(engine(direct), engine(c.generated(c.w))) {
			t.Errorf("model %q: the engines differ", models[i].Name)
		}
	}
}

func TestGeneratedOptionsBuildWhatTheManifestDoes(t *testing.T) {
	w := weights.Map(map[string]*tensor.Tensor{
		"a.weight": testnet.Random(1, -0.5, 4, 4), "b.weight": testnet.Random(2, -0.5, 4, 4), "c.weight": testnet.Random(3, -0.5, 2, 4),
	})
	m := sample(t).Models[2]
	for i, opts := range []builder.Options{{}, LowInt8Options(), LowSmallOptions(), LowMixedOptions(), LowFastOptions()} {
		p := m.Precisions[i]
		n, err := m.Network(w)
		if err != nil {
			t.Fatal(err)
		}
		direct, err := compile.Build(t.Context(), netgraph.Of(n), compile.Options{Precision: m.Settings(p, cue.PathOf), Portable: true}, compile.Reporter{})
		if err != nil {
			t.Fatal(err)
		}
		if opts.Portable, opts.Notify = true, func(string) {}; p.TakesSamples() {
			opts.Calibration.Inputs = map[string]string{"x": "testdata/samples.txt"}
		}
		generated, err := builder.Build(t.Context(), Low(w), opts)
		if err != nil {
			t.Fatal(err)
		}
		var want, got bytes.Buffer
		_, wantErr := direct.WriteTo(&want)
		_, gotErr := generated.WriteTo(&got)
		if err := errors.Join(wantErr, gotErr); err != nil || !bytes.Equal(got.Bytes(), want.Bytes()) {
			t.Errorf("precision %q: the engines differ, or %v", p.Name, err)
		}
	}
}
