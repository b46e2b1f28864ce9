package engines_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/kiln-engine/kiln/engines"
	"github.com/kiln-engine/kiln/engines/builder"
	"github.com/kiln-engine/kiln/engines/preprocess"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/enginefile"
	"github.com/kiln-engine/kiln/internal/testnet"
	"github.com/kiln-engine/kiln/kernels"
)

type named = map[string]*tensor.Tensor

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func build(opts builder.Options) []byte {
	var file bytes.Buffer
	must(must(builder.Build(context.Background(), testnet.New(1, 3), opts)).WriteTo(&file))
	return file.Bytes()
}

var tuned = sync.OnceValue(func() []byte { return build(builder.Options{}) })

// load maps data from a file, and returns the notices too.
func load(t *testing.T, data []byte, opts ...engines.Option) (e *engines.Engine, notices []string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "tiny.engine")
	if err := os.WriteFile(path, data, 0o666); err != nil {
		t.Fatal(err)
	}
	e, err := engines.Load(path, append(opts, engines.Notify(func(s string) { notices = append(notices, s) }))...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := e.Close(); err != nil {
			t.Error(err)
		}
	})
	return e, notices
}

func checkAnswers(t *testing.T, e *engines.Engine) {
	t.Helper()
	for _, batch := range []int{1, 4, 3} {
		out := must(e.Run(t.Context(), named{"image": testnet.Image(batch)}))
		testnet.Check(t, testnet.New(1, 3), testnet.Image(batch), out["logits"], out["features"])
	}
}

func checkPorts(t *testing.T, e *engines.Engine) {
	t.Helper()
	want := []engines.Port{
		{Name: "image", Type: tensor.F32, Dims: tensor.DimsOf("batch", 3, 8, 8), Image: &preprocess.Image{Color: "bgr"}},
		{Name: "logits", Type: tensor.F32, Dims: tensor.DimsOf("batch", 3), Labels: testnet.Labels},
		{Name: "features", Type: tensor.F32, Dims: tensor.DimsOf("batch", 5)},
	}
	if diff := cmp.Diff(want, append(e.Inputs(), e.Outputs()...)); diff != "" {
		t.Error(diff)
	}
}

func TestTunedEngine(t *testing.T) {
	e, notices := load(t, tuned())
	if notices != nil {
		t.Errorf("got notices %q", notices)
	}
	checkPorts(t, e)
	checkAnswers(t, e)
}

// The stored file is never rebuilt: it stands for the engines that users already have.
func TestStoredVersion1(t *testing.T) {
	e, _ := load(t, must(os.ReadFile("testdata/v1.engine")))
	checkPorts(t, e)
	checkAnswers(t, e)
}

func TestLowerInstructionSets(t *testing.T) {
	data, built := tuned(), must(kernels.Detect())
	below := map[kernels.ISA][]kernels.ISA{
		kernels.AVX512: {kernels.AVX2, kernels.Portable}, kernels.AVX2: {kernels.Portable}, kernels.NEON: {kernels.Portable},
	}[built]
	if below == nil {
		t.Skipf("no instruction set is below %s", built)
	}
	for _, isa := range below {
		t.Setenv("KILN_ISA", string(isa))
		e, notices := load(t, data)
		if len(notices) != 1 || !strings.Contains(notices[0], "tuned for "+string(built)) {
			t.Errorf("%s: got notices %q", isa, notices)
		}
		checkAnswers(t, e)
	}
}

func TestOtherKernelRevision(t *testing.T) {
	tuning := enginefile.Tuning{ISA: string(must(kernels.Detect())), Revision: kernels.Revision + 1}
	var file bytes.Buffer
	other := enginefile.Engine{Model: *must(must(enginefile.Parse(tuned())).Model()), Tuned: &enginefile.Tuned{Tuning: tuning}}
	must(other.WriteTo(&file))
	e, notices := load(t, file.Bytes())
	if len(notices) != 1 || !strings.Contains(notices[0], "kernel revision") {
		t.Errorf("got notices %q", notices)
	}
	checkAnswers(t, e)
}

func TestPortableEngine(t *testing.T) {
	e, notices := load(t, build(builder.Options{Portable: true}))
	if len(notices) != 1 || !strings.Contains(notices[0], "no tuned part") {
		t.Errorf("got notices %q", notices)
	}
	checkAnswers(t, e)
}

func TestUnalignedBytes(t *testing.T) {
	for _, data := range [][]byte{tuned(), build(builder.Options{Portable: true})} {
		for _, shift := range []int{1, 4, 33} {
			checkAnswers(t, must(engines.LoadBytes(append(make([]byte, shift), data...)[shift:], engines.Notify(nil))))
		}
	}
}

func TestFlippedBitNeverChangesAnAnswer(t *testing.T) {
	run := func(data []byte) ([]byte, error) {
		e, err := engines.LoadBytes(data, engines.Threads(1), engines.Notify(func(s string) { t.Errorf("notice: %s", s) }))
		if err != nil {
			return nil, err
		}
		out, err := e.Run(t.Context(), named{"image": testnet.Image(1)})
		if err != nil {
			return nil, err
		}
		return append(out["logits"].Bytes(), out["features"].Bytes()...), nil
	}
	want := must(run(tuned()))
	for at := 0; at < len(tuned()); at += 1 + len(tuned())/700 {
		data := slices.Clone(tuned())
		data[at] ^= 1 << (at % 8)
		if got, err := run(data); err == nil && !bytes.Equal(got, want) {
			t.Fatalf("a flip in byte %d changed the answer", at)
		}
	}
}

func TestTunedLoadSkipsCanonicalWeights(t *testing.T) {
	data := slices.Clone(tuned())
	data[must(enginefile.Parse(data)).Sections[1].Offset] ^= 1 // The first convolution's filters.
	e, _ := load(t, data)
	checkAnswers(t, e)
}

func TestLoadErrors(t *testing.T) {
	for want, data := range map[string][]byte{
		"empty":           nil,
		"cut short":       tuned()[:len(tuned())/2],
		"TensorRT":        []byte("ftrt\x00\x00\x00\x00"),
		"Git LFS pointer": []byte("version https://git-lfs.github.com/spec/v1\n"),
		"a manifest":      []byte("models: tiny: {}\n"),
	} {
		if _, err := engines.LoadBytes(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if _, err := engines.Load(filepath.Join(t.TempDir(), "absent")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a missing file gave %v", err)
	}
	if _, err := engines.LoadBytes(tuned(), engines.Threads(-1)); err == nil {
		t.Error("-1 threads were accepted")
	}
}

func TestRunErrors(t *testing.T) {
	e, _ := load(t, tuned())
	image := testnet.Image(1)
	for want, inputs := range map[string]named{
		`no input named "imgae"; did you mean "image"?`:         {"imgae": image},
		`no input named "mask"; its inputs are ["image"]`:       {"image": image, "mask": image},
		`input "image" is missing, want f32 batch x 3 x 8 x 8`:  nil,
		`input "image" is missing`:                              {"image": nil},
		`dimension "batch" is 5, outside its range of 1 to 4`:   {"image": testnet.Image(5)},
		`input "image" has type u8, want f32`:                   {"image": image.Convert(tensor.U8)},
		`input "image" has shape 3x8x8, want batch x 3 x 8 x 8`: {"image": tensor.New(tensor.F32, 3, 8, 8)},
	} {
		if _, err := e.Run(t.Context(), inputs); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	for _, out := range [][]*tensor.Tensor{nil, {tensor.New(tensor.F32, 1, 2), nil}} {
		if err := e.NewContext().Run(t.Context(), out, []*tensor.Tensor{image}); err == nil {
			t.Errorf("outputs %v were accepted", out)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := e.Run(ctx, named{"image": image}); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled call gave %v", err)
	}
	checkAnswers(t, e)
}

func TestContextAllocatesNothing(t *testing.T) {
	for threads := 1; threads <= 2; threads++ {
		e, _ := load(t, tuned(), engines.Threads(threads))
		ctx, c, out, in := t.Context(), e.NewContext(), make([]*tensor.Tensor, 2), []*tensor.Tensor{testnet.Image(2)}
		if n := testing.AllocsPerRun(20, func() {
			if err := c.Run(ctx, out, in); err != nil {
				t.Fatal(err)
			}
		}); n != 0 {
			t.Errorf("a call on %d threads makes %v allocations", threads, n)
		}
		testnet.Check(t, testnet.New(1, 3), in[0], out...)
	}
}

func TestConcurrentCallsAndClose(t *testing.T) {
	e, _ := load(t, tuned())
	var warm, done sync.WaitGroup
	for i := range 16 {
		in := named{"image": testnet.Image(1 + i%4)}
		want := must(e.Run(t.Context(), in))["logits"]
		warm.Add(1)
		done.Go(func() {
			warmed := sync.OnceFunc(warm.Done)
			defer warmed()
			for call := 0; ; call++ {
				out, err := e.Run(t.Context(), in)
				if errors.Is(err, engines.ErrClosed) {
					return
				}
				if err != nil || !bytes.Equal(out["logits"].Bytes(), want.Bytes()) {
					t.Errorf("call %d gave another answer, or %v", call, err)
					return
				}
				if call == 10 {
					warmed()
				}
			}
		})
	}
	warm.Wait()
	if err := e.Close(); err != nil {
		t.Error(err)
	}
	done.Wait()
	checkPorts(t, e)
}

func TestRebuildDoesNotDisturbALoadedEngine(t *testing.T) {
	path := filepath.Join(t.TempDir(), "tiny.engine")
	if err := os.WriteFile(path, tuned(), 0o666); err != nil {
		t.Fatal(err)
	}
	e := must(engines.Load(path))
	if err := must(builder.Build(t.Context(), testnet.New(2, 1), builder.Options{Portable: true})).Save(path); err != nil {
		t.Fatal(err)
	}
	checkAnswers(t, e)
	if err := e.Close(); err != nil {
		t.Error(err)
	}
}

// FuzzTunedIndex keeps the checksums valid, so that the back end's own checks are all that guard the kernels.
func FuzzTunedIndex(f *testing.F) {
	file := must(enginefile.Parse(tuned()))
	model, part := must(file.Model()), enginefile.Tuned{Tuning: *must(file.Tuning())}
	for blob, err := file.Blob(0); err == nil; blob, err = file.Blob(len(part.Blobs)) {
		part.Blobs = append(part.Blobs, blob)
	}
	for _, cut := range []uint8{0, 1, 4, 255} {
		f.Add(must(file.TunedIndex()), cut)
	}
	f.Add([]byte("{}"), uint8(0))
	f.Fuzz(func(t *testing.T, index []byte, cut uint8) {
		changed := enginefile.Tuned{Tuning: part.Tuning, Index: index}
		for _, blob := range part.Blobs {
			changed.Blobs = append(changed.Blobs, blob[:max(len(blob)-int(cut), 0)])
		}
		var data bytes.Buffer
		must((&enginefile.Engine{Model: *model, Tuned: &changed}).WriteTo(&data))
		if e, err := engines.LoadBytes(data.Bytes(), engines.Notify(nil)); err == nil {
			_, _ = e.Run(t.Context(), named{"image": testnet.Image(1)})
		}
	})
}
