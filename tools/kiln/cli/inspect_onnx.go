package cli

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/internal/onnx"
)

type onnxInspection struct {
	Kind string `json:"kind"`
	onnx.Summary
	Refusal string `json:"refusal,omitempty"` // Why it cannot be imported as it is.
}

func inspectONNX(path string) (inspection, error) {
	f, err := onnx.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }() // It was only read.
	found := &onnxInspection{Kind: "onnx", Summary: f.Summary()}
	if _, err := f.Import(onnx.Options{}); err != nil {
		found.Refusal = err.Error()
	}
	return found, nil
}

func (o *onnxInspection) print(w io.Writer) {
	inspectRow(w, "onnx", fmt.Sprintf("opset %d, %s", o.Opset, countOf(len(o.Nodes), "node")))
	inspectRow(w, "weights", fmt.Sprintf("%s, %s", countOf(o.Tensors, "tensor"), formatSize(o.Bytes)))
	for _, file := range o.External {
		inspectRow(w, "external", file)
	}
	for _, in := range o.Inputs {
		inspectRow(w, "input", in)
	}
	for _, out := range o.Outputs {
		inspectRow(w, "output", out)
	}
	counts, uses := map[string]int{}, []string{}
	for _, n := range o.Nodes {
		counts[n.Op]++
	}
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		uses = append(uses, fmt.Sprintf("%s (%d)", name, counts[name]))
	}
	inspectRow(w, "operators", strings.Join(uses, ", "))
	inspectRow(w, "import", cmp.Or(o.Refusal, "ok"))
	inspectRow(w)
	inspectRow(w, "OP", "OUTPUTS", "INPUTS")
	for _, n := range o.Nodes {
		inspectRow(w, n.Op, strings.Join(n.Outputs, ", "), strings.Join(n.Inputs, ", "))
	}
}
