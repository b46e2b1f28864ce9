package cue

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"cuelang.org/go/cue/format"
	"cuelang.org/go/cue/literal"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/onnx"
)

// Imported returns a manifest that spells out the ONNX file which m was loaded from, and the keys of the weights
// that it needs. It names weightsFile only if there are any.
func (m *Model) Imported(weightsFile string) (text []byte, keys []string, err error) {
	if m.imported == nil {
		return nil, nil, fmt.Errorf("model %q does not come from an ONNX file", m.Name)
	}
	for _, e := range m.imported.Weights.Entries() {
		keys = append(keys, e.Name)
	}
	fields, err := printModel(m.imported)
	if err != nil {
		return nil, nil, err
	}
	if len(keys) > 0 {
		fields = "weights: " + quote(weightsFile) + "\n" + fields
	}
	text, err = format.Source(fmt.Appendf(nil, "models: %s: {\n%s}\n", label(m.Name), fields))
	return text, keys, err
}

// printModel returns the fields dims, inputs, layers and outputs.
func printModel(m *onnx.Model) (string, error) {
	var b strings.Builder
	section := func(name string, lines []string) {
		if len(lines) == 1 {
			fmt.Fprintf(&b, "%s: %s\n", name, lines[0])
		} else if len(lines) > 1 {
			fmt.Fprintf(&b, "%s: {\n%s\n}\n", name, strings.Join(lines, "\n"))
		}
	}
	var dims, inputs, outputs []string
	for _, d := range m.Dims {
		dims = append(dims, label(d.Name)+": "+printRange(d.Range))
	}
	for _, in := range m.Inputs {
		inputs = append(inputs, label(in.Name)+": "+printInput(in))
	}
	section("dims", dims)
	section("inputs", inputs)

	b.WriteString("layers: [\n")
	var previous onnx.Ref
	if len(m.Inputs) > 0 {
		previous.Name = m.Inputs[0].Name
	}
	for _, layer := range m.Layers {
		text, err := printLayer(layer, previous)
		if err != nil {
			return "", fmt.Errorf("layer %q: %w", layer.Name, err)
		}
		b.WriteString(text + ",\n")
		previous.Name = layer.Name
	}
	b.WriteString("]\n")

	for _, out := range m.Outputs {
		outputs = append(outputs, label(out.Name)+": "+printRef(out.From))
	}
	section("outputs", outputs)
	return b.String(), nil
}

func printInput(in onnx.Port) string {
	text := "shape: " + printValue(append(tensor.Dims{}, in.Dims...))
	if in.Type != tensor.F32 && in.Type != 0 {
		return fmt.Sprintf("{%s, type: %q}", text, in.Type)
	}
	return text
}

func printRange(r nn.Range) string {
	text := fmt.Sprintf("{min: %d, opt: %d, max: %d", r.Min, max(r.Opt, r.Min), r.Max)
	if r.MultipleOf > 1 {
		text += fmt.Sprintf(", multipleOf: %d", r.MultipleOf)
	}
	return text + "}"
}

func printLayer(layer onnx.Layer, previous onnx.Ref) (string, error) {
	operator, err := printOperator(layer.Op)
	if err != nil {
		return "", err
	}
	fields := []string{"name: " + quote(layer.Name), operator}
	switch from := layer.From; {
	case len(from) == 0 && readsNothing(layer.Op), len(from) == 1 && from[0] == previous && !readsNothing(layer.Op):
	case len(from) == 1 && from[0].Name != "":
		fields = append(fields, "from: "+printRef(from[0]))
	default:
		refs := make([]string, len(from))
		for i, ref := range from {
			refs[i] = printRef(ref)
		}
		fields = append(fields, "from: ["+strings.Join(refs, ", ")+"]")
	}
	var bindings []string
	for _, name := range slices.Sorted(maps.Keys(layer.Weights)) {
		text, err := printWeight(layer.Weights[name])
		if err != nil {
			return "", err
		}
		bindings = append(bindings, label(name)+": "+text)
	}
	if len(bindings) > 0 {
		fields = append(fields, "weights: {"+strings.Join(bindings, ", ")+"}")
	}
	return "{" + strings.Join(fields, ", ") + "}", nil
}

func printWeight(w nn.Weight) (string, error) {
	if w.Key != "" && w.Stored == nil && len(w.Transform) == 0 {
		return quote(w.Key), nil
	}
	var fields, steps []string
	if w.Key != "" {
		fields = append(fields, "key: "+quote(w.Key))
	}
	if w.Stored != nil {
		fields = append(fields, "shape: "+printValue(w.Stored))
	}
	for _, o := range w.Transform {
		step, err := printOperator(o)
		if err != nil {
			return "", err
		}
		steps = append(steps, "{"+step+"}")
	}
	if len(steps) > 0 {
		fields = append(fields, "transform: ["+strings.Join(steps, ", ")+"]")
	}
	return "{" + strings.Join(fields, ", ") + "}", nil
}

func printOperator(o op.Operator) (string, error) {
	name, attrs, err := graph.EncodeOp(o)
	text := "op: " + quote(name)
	if attrs != nil {
		text += ", " + strings.TrimSuffix(strings.TrimPrefix(fromJSON(attrs), "{"), "}")
	}
	return oneForAllAxes.ReplaceAllString(text, "$1$2"), err
}

// oneForAllAxes matches a list of one size, where the number alone says the same.
var oneForAllAxes = regexp.MustCompile(`(, (?:kernel|stride|pad|dilation): )\[(\d+)\]`)

func printRef(r onnx.Ref) string {
	switch {
	case r.Name == "":
		return "null"
	case r.Output > 0:
		return quote(fmt.Sprintf("%s:%d", r.Name, r.Output))
	}
	return quote(r.Name)
}

// printValue prints shapes and names, which JSON can always encode.
func printValue(v any) string {
	data, _ := json.Marshal(v)
	return fromJSON(data)
}

var jsonToken = regexp.MustCompile(`"(?:[^"\\]|\\.)*":?|,`)

// fromJSON respells compact JSON as people write CUE, and keeps the order of its fields.
func fromJSON(data []byte) string {
	return string(jsonToken.ReplaceAllFunc(data, func(token []byte) []byte {
		var text string
		quoted, isKey := bytes.CutSuffix(token, []byte(":"))
		if json.Unmarshal(quoted, &text) != nil {
			return []byte(", ")
		} else if isKey {
			return []byte(label(text) + ": ")
		}
		return []byte(quote(text))
	}))
}

func quote(text string) string { return literal.String.Quote(text) }

var plainLabel = regexp.MustCompile(`^[A-Za-z]\w*$`)

// label quotes a field's name unless it is a plain one: CUE hides those that start with _ or #.
func label(name string) string {
	if plainLabel.MatchString(name) && !slices.Contains([]string{"true", "false", "null", "for", "in", "if", "let", "import", "package"}, name) {
		return name
	}
	return quote(name)
}
