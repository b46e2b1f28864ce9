// Classify says which way the stripes of a picture run. Its engine is embedded, so it needs no other file.
//
//	bazel run //stripes:classify -- '##..##..' '##..##..'
package main

import (
	"context"
	_ "embed"
	"fmt"
	"os"
	"slices"

	"github.com/kiln-engine/kiln/engines"
	"github.com/kiln-engine/kiln/engines/tensor"
)

const side = 8

//go:embed stripes_cpu_f32.engine
var engineFile []byte

func main() {
	rows := os.Args[1:]
	if len(rows) == 0 {
		rows = []string{"##.."}
	}
	class, err := classify(context.Background(), rows)
	if err != nil {
		fmt.Fprintln(os.Stderr, "classify:", err)
		os.Exit(1)
	}
	fmt.Println(class)
}

// classify tiles the picture with rows, in which # is a bright pixel.
func classify(ctx context.Context, rows []string) (string, error) {
	engine, err := engines.LoadBytes(engineFile)
	if err != nil {
		return "", err
	}
	defer engine.Close()

	image := tensor.New(tensor.F32, 1, 1, side, side)
	pixels := tensor.Data[float32](image)
	for i := range pixels {
		if row := rows[i/side%len(rows)]; row != "" && row[i%side%len(row)] == '#' {
			pixels[i] = 1
		}
	}
	outputs, err := engine.Run(ctx, map[string]*tensor.Tensor{"image": image})
	if err != nil {
		return "", err
	}
	scores := tensor.Data[float32](outputs["scores"])
	return engine.Outputs()[0].Labels[slices.Index(scores, slices.Max(scores))], nil
}
