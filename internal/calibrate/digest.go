package calibrate

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"

	"github.com/kiln-engine/kiln/internal/graph"
)

// Digest identifies all that decides the values of a network's tensors: its pre-processing, layers and weights.
// Precisions, outputs and the ranges of dimensions do not count. Give it the graph before any pass, so that
// a file outlives changes to the passes.
func Digest(network *graph.Graph) (string, error) {
	h := sha256.New()
	for _, in := range network.Inputs {
		image, err := json.Marshal(in.Image)
		if err != nil {
			return "", err
		}
		_, _ = fmt.Fprintf(h, "input %q %v %s\n", in.Name, in.Type, image)
	}
	for _, n := range network.Nodes {
		kind, attrs, err := graph.EncodeOp(n.Op)
		if err != nil {
			return "", fmt.Errorf("layer %q: %w", n.Name, err)
		}
		_, _ = fmt.Fprintf(h, "layer %q %s %s\n", n.Name, kind, attrs)
		for _, v := range n.In {
			switch {
			case v == nil:
				_, _ = fmt.Fprintln(h, "none")
			case v.Const == nil:
				_, _ = fmt.Fprintf(h, "from %q\n", v.Name)
			default:
				if err := writeConstant(h, v.Const); err != nil {
					return "", err
				}
			}
		}
	}
	return hex.EncodeToString(h.Sum(nil)[:16]), nil
}

// writeConstant writes what is stored, and the steps that derive c from it, which are slow to run.
func writeConstant(w io.Writer, c *graph.Constant) error {
	if c == nil {
		return nil
	}
	if c.Op == nil {
		t, err := c.Peek()
		if err == nil {
			_, _ = fmt.Fprintln(w, t)
			_, err = w.Write(t.Bytes())
		}
		return err
	}
	kind, attrs, err := graph.EncodeOp(c.Op)
	_, _ = fmt.Fprintf(w, "step %s %s %d\n", kind, attrs, c.Output)
	for i := 0; err == nil && i < len(c.Args); i++ {
		err = writeConstant(w, c.Args[i])
	}
	return err
}
