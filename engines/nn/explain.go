package nn

import (
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/suggest"
)

const (
	// maxHints bounds the searches for a missing weight's real name, each of which visits every stored tensor.
	maxHints = 25
	// maxListed bounds the names in one message.
	maxListed = 5
)

// misfit is an attribute's value and the one that the weights call for. It travels with the tensors whose
// size that attribute sets, so that the layers that read them do not report the same mistake again.
type misfit struct{ declared, stored int }

// explains reports whether found and wanted differ just as m's two values do.
func (m misfit) explains(found, wanted int) bool {
	return m != misfit{} && wanted > 0 &&
		big.NewRat(int64(found), int64(wanted)).Cmp(big.NewRat(int64(m.stored), int64(m.declared))) == 0
}

// fitsAsStored reports whether o would accept its inputs, had they the sizes that the weights call for.
func (d *definition) fitsAsStored(o op.Operator, inputs []*Value) bool {
	in, changed := make([]op.Info, len(inputs)), false
	for i, v := range inputs {
		if v == nil {
			continue
		}
		in[i] = v.value.Opt()
		shape := slices.Clone(in[i].Shape)
		for axis, size := range shape {
			// Axis 0 is the batch, unless it is the only one.
			if (axis > 0 || len(shape) == 1) && v.doubt != (misfit{}) && size == v.doubt.declared {
				shape[axis], changed = v.doubt.stored, true
				in[i] = op.Info{Type: v.value.Type, Shape: shape}
				break
			}
		}
	}
	if !changed {
		return false
	}
	_, err := graph.InferAt(o, d.graph.Opt(), in)
	return err == nil
}

func (l *layer) reportMisfit(w slot, all []slot) {
	message := fmt.Sprintf("weight %q has %s, want ", w.how.Key, w.entry.size())
	if w.entry.Flat {
		message += strconv.Itoa(w.Shape.Len())
	} else {
		message += w.Shape.String()
	}
	if len(w.Shape) > 0 && (len(w.Axes) > 0 || w.entry.Flat) {
		axes := make([]string, len(w.Shape))
		for i, size := range w.Shape {
			if axes[i] = strconv.Itoa(size); i < len(w.Axes) {
				axes[i] += " " + w.Axes[i]
			}
		}
		message += " (" + strings.Join(axes, " x ") + ")"
	}
	// A bias that fits as it is shows that the attribute is right, and the mistake lies elsewhere.
	fit := w.fitting()
	if fit == 0 || slices.ContainsFunc(all, func(o slot) bool {
		return o.SizedBy == w.SizedBy && o.entry != nil && !o.reshaped() && o.fitting() != fit
	}) {
		l.weightError("", errors.New(message))
		return
	}
	l.doubt = misfit{w.Setting, fit}
	l.weightError(w.SizedBy, fmt.Errorf("%s; %s: %d would fit", message, w.SizedBy, fit))
}

// fitting returns the value of the attribute w.SizedBy under which the stored tensor fits, or 0.
func (w slot) fitting() int {
	if w.SizedBy == "" || w.Setting < 1 || len(w.Shape) == 0 || w.Shape.Len() < w.Setting {
		return 0
	}
	fit := w.entry.Shape.Len() / (w.Shape.Len() / w.Setting)
	shape := slices.Clone(w.Shape)
	if shape[0] = shape[0] / w.Setting * fit; !w.entry.fits(shape) {
		return 0
	}
	return fit
}

func (e *entry) size() string {
	switch {
	case !e.Flat:
		return "shape " + e.Shape.String()
	case e.Shape.Len() == 1:
		return "1 value"
	}
	return fmt.Sprintf("%d values", e.Shape.Len())
}

// missingError lists the weights that one layer lacks. Its hint waits until the network is finished,
// because the best candidates are the tensors that no other layer takes.
type missingError struct {
	slots   []slot
	unnamed bool
	hinted  bool
}

func (l *layer) reportMissing(slots []slot) {
	s, field := l.def.weights, ""
	if slots[0].bound {
		field = "weights"
	} else if slots[0].Name == "bias" {
		field = "bias"
	}
	s.missing++
	l.weightError(field, &missingError{slots, l.unnamed && !slots[0].bound, s.missing <= maxHints})
}

func (e *missingError) Error() string {
	keys := make([]string, len(e.slots))
	for i, w := range e.slots {
		keys[i] = w.how.Key
	}
	message := "weight " + quoteAll(keys) + " is missing"
	if len(keys) > 1 {
		message = "weights " + quoteAll(keys) + " are missing"
	}
	if e.unnamed {
		message += " (weights are found by the layer's name, and it has none)"
	}
	return message
}

// explain adds a suggestion to e, and notes in explained which unused tensors that accounts for.
func (s *store) explain(e *missingError, explained map[string]bool) error {
	if !e.hinted {
		return e
	}
	w := e.slots[0]
	leaf := strings.TrimPrefix(w.how.Key, s.parent(w.how.Key))
	var all, fitting, alike []string
	for _, candidate := range s.unused() {
		if s.under(candidate, explained) {
			continue
		}
		key := s.keyOf(candidate)
		if all = append(all, key); candidate.fits(w.Shape) {
			if fitting = append(fitting, key); strings.HasSuffix(key, leaf) {
				alike = append(alike, key)
			}
		}
	}
	best := suggest.Nearest(w.how.Key, fitting)
	if best == "" && len(alike) == 1 {
		best = alike[0]
	}
	if best == "" {
		best = suggest.Nearest(w.how.Key, all)
	}
	if best == "" {
		return e
	}
	if explained[best] = true; s.parent(best) != "" {
		explained[s.parent(best)] = true
	}
	return fmt.Errorf("%w; did you mean %q?", e, best) //nolint:staticcheck // The hint is a question.
}

func (s *store) unusedError(explained map[string]bool) error {
	var keys []string
	for _, e := range s.unused() {
		if !s.under(e, explained) {
			keys = append(keys, s.keyOf(e))
		}
	}
	switch len(keys) {
	case 0:
		return nil
	case 1:
		return fmt.Errorf("weight %q is unused: add the layer that reads it, or match it in ignoreWeights", keys[0])
	}
	return fmt.Errorf("weights %s are unused: add the layers that read them, or match them in ignoreWeights", quoteAll(keys))
}

// quoteAll lists the first few names, and counts the rest.
func quoteAll(names []string) string {
	var parts []string
	for _, name := range names[:min(len(names), maxListed)] {
		parts = append(parts, strconv.Quote(name))
	}
	if len(names) > maxListed {
		parts = append(parts, fmt.Sprintf("%d more", len(names)-maxListed))
	}
	if last := len(parts) - 1; last > 0 {
		return strings.Join(parts[:last], ", ") + " and " + parts[last]
	}
	return strings.Join(parts, "")
}
