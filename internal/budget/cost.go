package budget

import (
	"cmp"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/retype"
	"github.com/kiln-engine/kiln/kernels"
)

// costs estimates a layer's time, in f32 multiply-adds. It times nothing, so that the same samples and
// instruction set always give the same choice.
type costs struct {
	isa     kernels.ISA
	perByte float64 // Of weights.
}

func costsOf(g *graph.Graph, isa kernels.ISA) costs {
	const cacheSize = 4 << 20
	size := 0
	for _, n := range g.Nodes {
		if retype.Gains(n, lowp.Int8) {
			size += 4 * n.In[1].Const.Shape.Len()
		}
	}
	if size <= cacheSize {
		return costs{isa, 0.25}
	}
	return costs{isa, 8}
}

// of returns the time to multiply or the time to fetch the weights, whichever is longer.
func (c costs) of(n *graph.Node, f lowp.Format) float64 {
	multiply := 1.0
	switch {
	case f == lowp.Int8 && slices.Contains([]kernels.ISA{kernels.AVX2VNNI, kernels.AVX512VNNI, kernels.AVX512BF16, kernels.NEONDot}, c.isa):
		multiply = 0.3
	case f == lowp.Int8:
		multiply = 0.7
	case f == lowp.BF16 && c.isa == kernels.AVX512BF16:
		multiply = 0.6
	case f != lowp.F32:
		multiply = 1.1 // The weights are widened to f32 first.
	}
	bytes := n.In[1].Const.Shape.Len() * f.WeightType().Size()
	return max(multiply*float64(lowp.Multiplies(n)), c.perByte*float64(bytes))
}

// option is a format that would make a layer faster.
type option struct {
	layer  string
	format lowp.Format
	gain   float64 // Time saved against f32.
	harm   float64 // The outputs' mean squared error if nothing else changes.
}

// options lists, by layer in running order, the formats that would make each free layer faster.
// Nodes that passes made of one layer go together, as only the layer can be pinned.
func (c costs) options(g *graph.Graph, formats []lowp.Format) (layers [][]option) {
	nodes := map[string][]*graph.Node{}
	var names []string
	for _, n := range g.Nodes {
		if n.Precision == "" && lowp.Multiplies(n) > 0 && retype.Gains(n, lowp.BF16) {
			if nodes[n.Name] = append(nodes[n.Name], n); len(nodes[n.Name]) == 1 {
				names = append(names, n.Name)
			}
		}
	}
	for _, name := range names {
		var options []option
		for _, f := range formats {
			o := option{layer: name, format: f}
			for _, n := range nodes[name] {
				o.gain += c.of(n, lowp.F32) - c.of(n, f)
			}
			if o.gain > 0 && !slices.ContainsFunc(nodes[name], func(n *graph.Node) bool { return !retype.Gains(n, f) }) {
				options = append(options, o)
			}
		}
		if options != nil {
			layers = append(layers, options)
		}
	}
	return layers
}

// fastest gives each layer the option that gains most.
func fastest(layers [][]option) (steps []option) {
	for _, options := range layers {
		steps = append(steps, slices.MaxFunc(options, func(a, b option) int { return cmp.Compare(a.gain, b.gain) }))
	}
	return steps
}

// ladder orders options from f32 to the fastest mix, those first that do least harm for what they gain.
// A layer may appear again, with a faster format. Independent errors add up as squares, so each start of the list is
// close to the fastest mix for its error.
func ladder(layers [][]option) (steps []option) {
	prices := map[option]float64{}
	for _, options := range layers {
		for at := (option{}); ; {
			price := func(o option) float64 { return (o.harm - at.harm) / (o.gain - at.gain) }
			faster := slices.DeleteFunc(slices.Clone(options), func(o option) bool { return o.gain <= at.gain || !(o.harm <= math.MaxFloat64) })
			if len(faster) == 0 {
				break
			}
			next := slices.MinFunc(faster, func(a, b option) int { return cmp.Compare(price(a), price(b)) })
			prices[next] = max(price(next), prices[at]) // Rounding must not swap a layer's steps.
			steps, at = append(steps, next), next
		}
	}
	slices.SortStableFunc(steps, func(a, b option) int { return cmp.Compare(prices[a], prices[b]) })
	return steps
}
