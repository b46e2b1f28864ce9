package budget

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/retype"
)

// Choice is a mix that met its budget.
type Choice struct {
	Layers   map[string]lowp.Format  // By the names of nodes: those that the search took below f32.
	Ranges   map[string]lowp.Range   // All that retype.Rewrite needs, the stated ones included.
	Shares   map[lowp.Format]float64 // Of the multiplies, at the opt sizes.
	Outcomes []Outcome
	Checks   int // How many mixes were run on the held-out samples, this one included.

	stated map[string]lowp.Range
}

// Outcome is how a mix fared against one limit.
type Outcome struct {
	What             string
	Share            float64 // That the budget demands.
	Fitting, HeldOut Tally
}

// Tally counts samples.
type Tally struct{ Misses, Of int }

func (t Tally) String() string { return fmt.Sprintf("%d of %d", t.Of-t.Misses, t.Of) }

func outcomesOf(limits []limit, fitted, checked scores) (outcomes []Outcome) {
	for l, limit := range limits {
		outcomes = append(outcomes, Outcome{limit.what, limit.share, Tally{fitted.misses(l, 1), len(fitted[l])}, Tally{checked.misses(l, 1), len(checked[l])}})
	}
	return outcomes
}

// Met reports whether the held-out samples meet the limit.
func (o Outcome) Met() bool {
	return o.HeldOut.Misses <= limit{share: o.Share}.plain(o.HeldOut.Of).misses
}

func (o Outcome) String() string {
	return fmt.Sprintf("%s on %v held-out samples, want %.6g%%", o.What, o.HeldOut, 100*o.Share)
}

// Apply sets the Precision of the chosen nodes of g, which is the graph that was searched or a clone of it.
func (c *Choice) Apply(g *graph.Graph) {
	for _, n := range g.Nodes {
		if f, ok := c.Layers[n.Name]; ok && n.Precision == "" && retype.Gains(n, f) {
			n.Precision = string(f)
		}
	}
}

// Report says, in a few lines, what was chosen and how sure it is to meet the budget.
func (c *Choice) Report() string {
	var shares []string
	for _, f := range slices.SortedFunc(maps.Keys(c.Shares), func(a, b lowp.Format) int {
		return cmp.Or(cmp.Compare(c.Shares[b], c.Shares[a]), cmp.Compare(a, b))
	}) {
		shares = append(shares, fmt.Sprintf("%.1f%% in %s", 100*c.Shares[f], f))
	}
	lines := []string{"the budget is met"}
	if len(shares) > 0 {
		lines[0] += ", with multiplies " + strings.Join(shares, ", ")
	}
	if len(c.Layers) == 0 {
		lines = append(lines, "the search could take no layer below f32")
	}
	for _, o := range c.Outcomes {
		lines = append(lines, fmt.Sprintf("%v (and on %v fitting samples)", o, o.Fitting))
		least := leastShare(o.HeldOut.Misses, o.HeldOut.Of)
		shows := fmt.Sprintf("  that shows at least %.2f%%, with %g%% confidence", math.Floor(1e4*least)/100, 100*confidence)
		switch {
		case least >= o.Share:
		case o.Share == 1:
			shows += "; no number of samples can show 100%"
		case o.HeldOut.Of < toShow(o.Share):
			shows += fmt.Sprintf("; there are too few samples to show %.6g%%, which takes at least %d held out", 100*o.Share, toShow(o.Share))
		default:
			shows += fmt.Sprintf("; it takes more samples to show %.6g%%", 100*o.Share)
		}
		lines = append(lines, shows)
	}
	if c.Checks > 1 {
		lines = append(lines, fmt.Sprintf("%d mixes were checked on the same held-out samples, so these figures are optimistic; confirm them on new ones", c.Checks))
	}
	return strings.Join(lines, "\n    ")
}

// CUE returns the precision of the given name with the choice pinned. That builds the same engine without samples.
func (c *Choice) CUE(name string) string {
	var b strings.Builder
	if !regexp.MustCompile(`^[A-Za-z]\w*$`).MatchString(name) {
		name = quote(name)
	}
	fmt.Fprintf(&b, "// To pin this choice, write it in place of the precision's type, budget and calibration.\n%s: {\n\ttype: \"f32\"\n", name)
	layers, ranges := map[string]string{}, map[string]string{}
	for layer, f := range c.Layers {
		if layers[layer] = quote(string(f)); f.FP8() {
			layers[layer] = `"fp8"`
		}
	}
	number := func(x float32) string { return strconv.FormatFloat(float64(x), 'g', -1, 32) }
	for tensor, r := range c.Ranges {
		if _, stated := c.stated[tensor]; !stated {
			ranges[tensor] = fmt.Sprintf("[%s, %s]", number(r.Min), number(r.Max))
		}
	}
	writeStruct(&b, "layers", layers)
	writeStruct(&b, "ranges", ranges)
	return b.String() + "}"
}

func writeStruct(b *strings.Builder, label string, fields map[string]string) {
	if len(fields) == 0 {
		return
	}
	fmt.Fprintf(b, "\t%s: {\n", label)
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		fmt.Fprintf(b, "\t\t%s: %s\n", quote(key), fields[key])
	}
	b.WriteString("\t}\n")
}

// quote uses JSON's escapes, which are all CUE's too.
func quote(s string) string {
	quoted, _ := json.Marshal(s)
	return string(quoted)
}
