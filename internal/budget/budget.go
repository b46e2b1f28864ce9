// Package budget searches for a fast mix of formats whose outputs stay within stated limits of those in f32.
//
// It splits the samples in two. Ranges, the layers' sensitivities and the search see only one part, on which the
// limits must hold with a margin. The other part then checks the choice.
package budget

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/internal/calibrate"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/retype"
	"github.com/kiln-engine/kiln/internal/samples"
	"github.com/kiln-engine/kiln/internal/suggest"
	"github.com/kiln-engine/kiln/kernels"
)

// Budget limits how far outputs may be from those in f32. A field that is 0 is not stated.
type Budget struct {
	Atol, Rtol   float64 // A sample is within bounds if each element is within either.
	Share        float64 // Of samples that must be within bounds. The default is 0.99.
	MinAgreement float64 // The share of samples whose top classes must be those of f32.
	HoldOut      float64 // The share of samples that is kept for the check. The default is 0.5.

	Outputs []string      // Those that count. The default is all.
	Formats []lowp.Format // What layers may take besides f32. The default is int8.
}

// Job is a search.
type Job struct {
	Budget
	// Graph is simplified and its tensors are named. A node with a Precision keeps it. The search changes nothing.
	Graph       *graph.Graph
	Samples     *samples.Set
	Calibration calibrate.Options // Its threads and progress serve the whole search.
	Scales      retype.Scales     // Its ranges win over calibration.
	MostRecent  bool              // For fp8: see calibrate.Table.Ranges.
	ISA         kernels.ISA       // Whose kernels are to be fast.
	Notify      func(string)
}

func (b Budget) bounded() bool { return b.Atol > 0 || b.Rtol > 0 }

// complete checks b, and fills in its defaults.
func (b Budget) complete(g *graph.Graph) (Budget, error) {
	isShare := func(x float64) bool { return x >= 0 && x <= 1 }
	switch {
	case !(b.Atol >= 0 && b.Rtol >= 0) || !isShare(b.Share) || !isShare(b.MinAgreement) || !isShare(b.HoldOut) || b.HoldOut == 1:
		return b, errors.New("the budget's bounds cannot be negative, and its shares must lie between 0 and 1")
	case !b.bounded() && b.MinAgreement == 0:
		return b, errors.New("the budget sets no limit; give it atol, rtol or minAgreement")
	case !b.bounded() && b.Share != 0:
		return b, errors.New("the budget has a share, but no atol or rtol that it could apply to")
	}
	var names []string
	for _, out := range g.Outputs {
		names = append(names, out.Name)
	}
	for _, name := range b.Outputs {
		if !slices.Contains(names, name) {
			return b, fmt.Errorf("the budget names the output %q, but the model has %s%s", name, strings.Join(names, ", "), suggest.DidYouMean(name, names))
		}
	}
	if len(b.Outputs) == 0 {
		b.Outputs = names
	}
	if len(b.Formats) == 0 {
		b.Formats = []lowp.Format{lowp.Int8}
	}
	b.Share, b.HoldOut = cmp.Or(b.Share, 0.99), cmp.Or(b.HoldOut, 0.5)
	return b, nil
}

// limits lists what b demands.
func (b Budget) limits() (limits []limit) {
	if b.bounded() {
		var bounds []string
		if b.Atol > 0 {
			bounds = append(bounds, fmt.Sprint("atol ", b.Atol))
		}
		if b.Rtol > 0 {
			bounds = append(bounds, fmt.Sprint("rtol ", b.Rtol))
		}
		what := fmt.Sprintf("%s within %s of f32", strings.Join(b.Outputs, ", "), strings.Join(bounds, " or "))
		limits = append(limits, limit{what, b.Share, b.excess})
	}
	if b.MinAgreement > 0 {
		limits = append(limits, limit{strings.Join(b.Outputs, ", ") + " with the top class of f32", b.MinAgreement, upset})
	}
	return limits
}
