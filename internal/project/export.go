package project

import (
	"context"
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/onnx"
	"github.com/kiln-engine/kiln/internal/precision"
)

// Export writes the variant to an ONNX file: in f32 as its manifest defines it, and below that as an engine holds
// it, with the scales that TensorRT takes.
func Export(ctx context.Context, v Variant, path string, opts Options) error {
	return withNetwork(ctx, v.Model, opts.Reporter, func(n *nn.Network) error {
		_, err := export(ctx, v, n, path, opts)
		return err
	})
}

// export returns the graph that it wrote.
func export(ctx context.Context, v Variant, n *nn.Network, path string, opts Options) (g *graph.Graph, err error) {
	if err := onnx.CheckFormat(lowp.Format(v.Precision.FP8.Format)); err != nil {
		return nil, v.Precision.Pos.Errorf("cannot export %s in precision %q: %w", v.Model.Name, v.Precision.Name, err)
	}
	if g = netgraph.Of(n); v.Precision.Low() {
		if g, err = lowerForExport(ctx, v, g, opts); err != nil {
			return nil, v.Model.Locate(v.Precision, fmt.Sprintf("exporting %v", v), err)
		}
	}
	x, err := onnx.Export(g)
	if err != nil {
		return nil, v.Model.Pos.Errorf("exporting %s: %w", v.Model.Name, err)
	}
	if err := x.Save(path); err != nil {
		return nil, fmt.Errorf("writing %s: %w", path, err)
	}
	return g, nil
}

// SampleFiles lists the samples and the calibration file of the variant, as files and globs.
func SampleFiles(v Variant, opts Options) []string { return settings(v, opts).Calibration.Files() }

func lowerForExport(ctx context.Context, v Variant, network *graph.Graph, opts Options) (*graph.Graph, error) {
	s, report := settings(v, opts), opts.reporter(v)
	s.Symmetric = true
	lowered, err := precision.Lower(ctx, network, s, report.Precision())
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(lowered.Rewritten.Nodes, onnx.Widens) {
		report.NotifyPrecision("ONNX's operator set 20 has no convolution in bf16, so those are written in f32, on operands rounded to bf16; f16 has no such limit")
	}
	return lowered.Rewritten, nil
}
