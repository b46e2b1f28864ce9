package gen

import (
	"bytes"
	"fmt"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/internal/bytesize"
	"github.com/kiln-engine/kiln/internal/level"
	"github.com/kiln-engine/kiln/internal/tensorrt"
)

// writeSettings writes constants for the level and the limit of each target that has other than the defaults.
// They are no part of the network, so its caller hands them to the builder.
func writeSettings(w *bytes.Buffer, function string, m *cue.Model, taken namespace) {
	for _, t := range m.Targets {
		if t.Backend == tensorrt.Backend || t.OptimizationLevel == level.Default && t.Workspace == 0 {
			continue
		}
		prefix := function + exported(t.Name)
		fmt.Fprintf(w, "\n// Settings of the target %q of the model %q, for builder.Options.\nconst (\n", t.Name, m.Name)
		if t.OptimizationLevel != level.Default {
			fmt.Fprintf(w, "%s = %d\n", taken.claim(prefix+"OptimizationLevel"), t.OptimizationLevel)
		}
		if t.Workspace != 0 {
			fmt.Fprintf(w, "%s = %d // %s\n", taken.claim(prefix+"Workspace"), t.Workspace, bytesize.Format(t.Workspace))
		}
		w.WriteString(")\n")
	}
}
