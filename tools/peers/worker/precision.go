package main

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"

	"github.com/kiln-engine/kiln/engines"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/enginefile"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/tensorfile"
)

// runEach reads each sample from the files INPUT/NAME under samples, and writes OUTPUT/NAME under outputs.
func runEach(engine *engines.Engine, samples, outputs string) error {
	files, err := os.ReadDir(filepath.Join(samples, engine.Inputs()[0].Name))
	if err != nil {
		return err
	}
	for _, port := range engine.Outputs() {
		if err := os.MkdirAll(filepath.Join(outputs, port.Name), 0o777); err != nil {
			return err
		}
	}
	runner := engine.NewContext()
	for _, file := range files {
		in, err := readInputs(engine, func(input string) string { return filepath.Join(samples, input, file.Name()) })
		if err != nil {
			return err
		}
		out := make([]*tensor.Tensor, len(engine.Outputs()))
		if err := runner.Run(context.Background(), out, in); err != nil {
			return err
		}
		for i, port := range engine.Outputs() {
			if err := tensorfile.WriteNPY(filepath.Join(outputs, port.Name, file.Name()), out[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

// printMultiplies prints how many of an engine's multiplies run in each format.
func printMultiplies(path string) error {
	file, err := enginefile.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	model, err := file.Model()
	if err != nil {
		return err
	}
	counts := map[lowp.Format]int64{}
	for _, n := range model.Graph.Nodes {
		if count := lowp.Multiplies(n); count > 0 {
			counts[lowp.FormatOf(n)] += count
		}
	}
	return json.NewEncoder(os.Stdout).Encode(counts)
}
