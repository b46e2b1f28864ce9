package nn

import (
	"fmt"
	"slices"

	"github.com/kiln-engine/kiln/internal/demand"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/suggest"
)

// Debug makes a further output, under its own name, of each layer's result whose full name matches a pattern.
// In a pattern, * stands for any text and ? for one character; one that matches nothing is a mistake.
// Call it after the last [Network.Output]. Such a tensor has to be stored, so the engine fuses fewer layers.
func (n *Network) Debug(patterns ...string) {
	d := n.def
	var values []*graph.Value
	var names []string
	for _, node := range d.graph.Nodes {
		for _, v := range node.Out {
			values, names = append(values, v), append(names, v.Name)
		}
	}
	for _, pattern := range patterns {
		glob := demand.Glob(pattern)
		// A layer that failed is not in the graph.
		if !slices.ContainsFunc(names, glob.MatchString) && len(d.errs) == 0 {
			defer d.report(&Error{Field: "debug", Err: fmt.Errorf("debug has %q, which matches no layer%s", pattern, suggest.DidYouMean(pattern, names))})
		}
		for _, v := range values {
			if glob.MatchString(v.Name) {
				d.debug(v, !demand.IsGlob(pattern))
			}
		}
	}
}

// debug adds v as an output. A glob passes over a name that an output has taken.
func (d *definition) debug(v *graph.Value, named bool) {
	if d.outputs[v.Name] {
		if named && slices.ContainsFunc(d.graph.Outputs, func(o *graph.Output) bool { return o.Name == v.Name && o.Value != v }) {
			d.report(&Error{Field: "debug", Err: fmt.Errorf("debug would add an output %q, but another output has that name", v.Name)})
		}
		return
	}
	d.outputs[v.Name] = true
	d.graph.Outputs = append(d.graph.Outputs, &graph.Output{Name: v.Name, Value: v})
	if d.graph.Nesting != nil {
		d.graph.Nesting = append(slices.Clip(d.graph.Nesting), v.Name)
	}
}
