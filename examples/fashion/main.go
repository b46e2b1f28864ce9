// Fashion builds an engine for a small CNN, checks it against PyTorch, does the same in lower precisions, and
// classifies pictures. Everything that it needs is embedded.
//
//	go run ./examples/fashion [PICTURE...]
package main

//go:generate go run ../../tools/kiln gen .

import (
	"bytes"
	"context"
	"embed"
	"fmt"
	"image"
	_ "image/jpeg"
	_ "image/png"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/kiln-engine/kiln/engines"
	"github.com/kiln-engine/kiln/engines/builder"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
)

// precision is a way to build the engine. Its tolerance bounds the error, relative to PyTorch's largest output.
type precision struct {
	options   builder.Options
	tolerance float64
}

var (
	f32   = precision{builder.Options{Precision: "f32"}, 1e-4}
	lower = []precision{{FashionBf16Options(), 0.01}, {FashionF16Options(), 0.002}, {FashionInt8Options(), 0.05}}
)

// Each picture has PyTorch's outputs beside it, one number a line.
//
//go:embed fashion.wts calibration.npz pictures/*.png pictures/*.txt
var embedded embed.FS

func main() {
	if err := run(context.Background(), os.Stdout, os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "fashion:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, pictures []string) error {
	engine, size, err := build(ctx, f32.options)
	if err != nil {
		return err
	}
	defer engine.Close()
	in := engine.Inputs()[0]
	fmt.Fprintf(out, "Built an engine of %d kB for %s %v.\n", size/1000, in.Name, in.Dims)

	worst, err := check(ctx, engine, embedded, f32.tolerance)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "It matches PyTorch: relative error %.1e, tolerance %.0e.\n", worst, f32.tolerance)
	for _, p := range lower {
		if err := try(ctx, out, p); err != nil {
			return fmt.Errorf("%s: %w", p.options.Precision, err)
		}
	}

	read := os.ReadFile
	if len(pictures) == 0 {
		read, pictures = embedded.ReadFile, []string{"pictures/sneaker.png"}
	}
	for _, name := range pictures {
		picture, err := read(name)
		if err != nil {
			return err
		}
		logits, err := infer(ctx, engine, picture)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		class, probability := top(logits)
		fmt.Fprintf(out, "%s: %s (%.1f%%)\n", name, engine.Outputs()[0].Labels[class], 100*probability)
	}
	return nil
}

// try builds the engine in a lower precision, and checks it as well.
func try(ctx context.Context, out io.Writer, p precision) error {
	engine, size, err := build(ctx, p.options)
	if err != nil {
		return err
	}
	defer engine.Close()
	worst, err := check(ctx, engine, embedded, p.tolerance)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "In %s it takes %d kB: relative error %.1e, tolerance %.0e.\n", p.options.Precision, size/1000, worst, p.tolerance)
	return nil
}

// build turns the generated network and its weights into a loaded engine, and gives the size of its file.
func build(ctx context.Context, options builder.Options) (*engines.Engine, int, error) {
	dir, err := os.MkdirTemp("", "fashion")
	if err != nil {
		return nil, 0, err
	}
	defer os.RemoveAll(dir)
	if err := os.CopyFS(dir, embedded); err != nil {
		return nil, 0, err
	}
	w, err := weights.Open(filepath.Join(dir, "fashion.wts"))
	if err != nil {
		return nil, 0, err
	}
	defer w.Close()

	// int8 takes its ranges from these training images, and f16 is checked for overflow on them.
	if options.Precision == "int8" || options.Precision == "f16" {
		options.Calibration.Inputs = map[string]string{"image": filepath.Join(dir, "calibration.npz")}
	}
	result, err := builder.Build(ctx, Fashion(w), options)
	if err != nil {
		return nil, 0, err
	}
	// A real program would call result.Save once, and engines.Load at each start.
	var file bytes.Buffer
	if _, err := result.WriteTo(&file); err != nil {
		return nil, 0, err
	}
	engine, err := engines.LoadBytes(file.Bytes())
	return engine, file.Len(), err
}

// infer runs the engine on a PNG or JPEG, pre-processed as the manifest declares.
func infer(ctx context.Context, engine *engines.Engine, picture []byte) ([]float32, error) {
	img, _, err := image.Decode(bytes.NewReader(picture))
	if err != nil {
		return nil, err
	}
	in := engine.Inputs()[0]
	x, err := in.Image.Apply(img, in.Dims, in.Type)
	if err != nil {
		return nil, err
	}
	outputs, err := engine.Run(ctx, map[string]*tensor.Tensor{"image": x})
	if err != nil {
		return nil, err
	}
	return tensor.Data[float32](outputs["logits"]), nil
}

// check compares the engine with PyTorch on each picture, and returns the worst relative error.
func check(ctx context.Context, engine *engines.Engine, files fs.FS, tolerance float64) (float64, error) {
	names, err := fs.Glob(files, "pictures/*.png")
	if err != nil {
		return 0, err
	}
	var worst float64
	for _, name := range names {
		picture, err := fs.ReadFile(files, name)
		if err != nil {
			return 0, err
		}
		reference, err := fs.ReadFile(files, strings.TrimSuffix(name, ".png")+".txt")
		if err != nil {
			return 0, err
		}
		got, err := infer(ctx, engine, picture)
		if err != nil {
			return 0, fmt.Errorf("%s: %w", name, err)
		}
		miss, err := relativeError(got, strings.Fields(string(reference)))
		if err != nil {
			return 0, fmt.Errorf("%s: %w", name, err)
		}
		if math.IsNaN(miss) || miss > tolerance {
			return 0, fmt.Errorf("%s: outputs differ from PyTorch's by %.1e, over %.0e", name, miss, tolerance)
		}
		worst = max(worst, miss)
	}
	return worst, nil
}

func relativeError(got []float32, reference []string) (float64, error) {
	if len(got) != len(reference) {
		return 0, fmt.Errorf("the reference has %d values, want %d", len(reference), len(got))
	}
	var miss, largest float64
	for i, word := range reference {
		want, err := strconv.ParseFloat(word, 64)
		if err != nil {
			return 0, err
		}
		miss = max(miss, math.Abs(float64(got[i])-want))
		largest = max(largest, math.Abs(want))
	}
	return miss / largest, nil
}

// top returns the likeliest class and its softmax probability.
func top(logits []float32) (class int, probability float64) {
	best := slices.Max(logits)
	var sum float64
	for i, logit := range logits {
		sum += math.Exp(float64(logit - best))
		if logit == best {
			class = i
		}
	}
	return class, 1 / sum
}
