package project

import (
	"context"
	"fmt"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/onnx"
)

// Export writes the variant's model, as its manifest defines it, to an ONNX file.
func Export(ctx context.Context, v Variant, path string, r Reporter) error {
	if v.Precision.Low() {
		return v.Precision.Pos.Errorf("cannot export %s in precision %q: it has layers below f32, and this release writes only f32 ONNX, "+
			"without casts or scales", v.Model.Name, v.Precision.Name)
	}
	return withNetwork(ctx, v.Model, r, func(n *nn.Network) error {
		x, err := onnx.Export(netgraph.Of(n))
		if err != nil {
			return v.Model.Pos.Errorf("exporting %s: %w", v.Model.Name, err)
		}
		if err := x.Save(path); err != nil {
			return fmt.Errorf("writing %s: %w", path, err)
		}
		return nil
	})
}
