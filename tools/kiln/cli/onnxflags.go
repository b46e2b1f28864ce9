package cli

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/onnx"
)

// onnxFlags say for an ONNX file what its manifest would.
type onnxFlags struct {
	dims, shapes, outputs []string
	truncateF64           bool
}

func (f *onnxFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVar(&f.dims, "dim", nil, "for an ONNX file, a dimension's range: `NAME=MIN:OPT:MAX`, NAME=MIN:MAX or NAME=SIZE (repeatable)")
	flags.StringArrayVar(&f.shapes, "shape", nil, "for an ONNX file, an input's shape: `[NAME=]1x3x224x224` or NAME=batch,3,224,224; an inner tensor becomes an input (repeatable)")
	flags.StringArrayVar(&f.outputs, "output-tensor", nil, "for an ONNX file, output the tensor with this `NAME`, in place of the file's outputs (repeatable)")
	flags.BoolVar(&f.truncateF64, "truncate-f64", false, "for an ONNX file, round f64 to f32, which is otherwise refused")
}

// options returns how to load the manifest or the ONNX file at path, given the values of --file.
func (f *onnxFlags) options(path string, files []string) (opts cue.Options, err error) {
	if opts.Files, err = parsePairs("--file", "NAME=PATH", files); err != nil {
		return opts, err
	}
	if !cue.IsONNX(path) {
		if len(f.dims)+len(f.shapes)+len(f.outputs) > 0 || f.truncateF64 {
			err = errors.New("--dim, --shape, --output-tensor and --truncate-f64 are for an ONNX file; a manifest has the fields dims, inputs, outputs and truncateF64")
		}
		return opts, err
	}
	opts.Direct = cue.Direct{Outputs: f.outputs, TruncateF64: f.truncateF64}
	dims, err := parsePairs("--dim", "NAME=MIN:OPT:MAX", f.dims)
	if err != nil {
		return opts, err
	}
	for _, name := range slices.Sorted(maps.Keys(dims)) {
		r, err := parseRange(name, dims[name])
		if err != nil {
			return opts, fmt.Errorf("--dim %s=%s: %w", name, dims[name], err)
		}
		opts.Direct.Dims = append(opts.Direct.Dims, cue.Dim(r))
	}
	opts.Direct.Inputs, err = f.inputs(path)
	return opts, err
}

func (f *onnxFlags) inputs(path string) (inputs []cue.Input, err error) {
	if len(f.shapes) == 0 {
		return nil, nil
	}
	file, err := onnx.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // It was only read.
	shapes, err := parseByInput("--shape", "SHAPE", f.shapes, file.InputNames())
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(shapes)) {
		dims, err := parseDims(shapes[name])
		if err != nil {
			return nil, fmt.Errorf("--shape %s=%s: %w", name, shapes[name], err)
		}
		inputs = append(inputs, cue.Input{Name: name, Dims: dims})
	}
	return inputs, nil
}

// parseRange reads "1:4:8", "1:8" or "8".
func parseRange(name, text string) (graph.Range, error) {
	var sizes []int
	for part := range strings.SplitSeq(text, ":") {
		size, err := strconv.Atoi(part)
		if sizes = append(sizes, size); err != nil || size < 1 || len(sizes) > 3 {
			return graph.Range{}, errors.New("want MIN:OPT:MAX, MIN:MAX or one size, each a whole number from 1")
		}
	}
	r := graph.Range{Name: name, Min: sizes[0], Opt: sizes[max(len(sizes)-2, 0)], Max: sizes[len(sizes)-1]}
	return r, r.Check()
}

var joinedByX = regexp.MustCompile(`^[^,]*x\d+$|^\d+x[^,]*$`)

// parseDims is parseShape with names. Commas join the sizes where a name holds an x.
func parseDims(text string) (tensor.Dims, error) {
	dims, separator := tensor.Dims{}, ","
	if text == "scalar" {
		return dims, nil
	}
	if joinedByX.MatchString(text) {
		separator = "x"
	}
	for part := range strings.SplitSeq(text, separator) {
		part = strings.TrimSpace(part)
		switch size, err := strconv.Atoi(part); {
		case part == "" || err == nil && size < 1:
			return nil, errors.New("want sizes from 1 or names, such as 1x3x224x224 or batch,3,224,224")
		case err == nil:
			dims = append(dims, tensor.Dim{Size: size})
		default:
			dims = append(dims, tensor.Dim{Name: part})
		}
	}
	return dims, nil
}
