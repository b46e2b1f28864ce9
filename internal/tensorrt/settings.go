// Package tensorrt builds and runs TensorRT plans by driving NVIDIA's trtexec, versions 10 and 11.
package tensorrt

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// Backend is the back end's name in a manifest.
const Backend = "tensorrt"

// Setting is a field of a target that only this back end has.
type Setting struct {
	Name     string
	NotOnCPU string // Why the cpu back end refuses it.

	flag  string  // If it ends in "=", the value follows. Otherwise it is passed for true.
	on    string  // "false" for a flag that turns the setting off.
	since Version // The first that has the flag, if that is after 10.0.
}

// Settings lists them all.
var Settings = []Setting{
	{Name: "timingIterations", flag: "--avgTiming=", NotOnCPU: "optimizationLevel sets how often its kernels are timed"},
	{Name: "tilingLevel", flag: "--tilingOptimizationLevel=", since: Version{10, 8, 0}, NotOnCPU: "its kernels choose their own tiles"},
	{Name: "tilingL2Limit", flag: "--l2LimitForTiling=", since: Version{10, 8, 0}, NotOnCPU: "its kernels choose their own tiles"},
	{Name: "auxStreams", flag: "--maxAuxStreams=", NotOnCPU: "it has no CUDA streams"},
	{Name: "sparseWeights", flag: "--sparsity=enable", NotOnCPU: "it has no kernels for 2:4 sparse weights"},
	{Name: "tf32", flag: "--noTF32", on: "false", NotOnCPU: "TF32 is a format of NVIDIA's GPUs"},
	{Name: "refittable", flag: "--refit", NotOnCPU: "it marks a plan for TensorRT's refitter"},
	{Name: "stripWeights", flag: "--stripWeights", NotOnCPU: "its engines always hold their weights"},
	{Name: "streamWeights", flag: "--allowWeightStreaming", NotOnCPU: "it has no device memory to stream weights into"},
	{Name: "versionCompatible", flag: "--versionCompatible", NotOnCPU: "its engines always load in later releases"},
	{Name: "hardwareCompatible", flag: "--hardwareCompatibilityLevel=", NotOnCPU: "its engines always load on other CPUs"},
	{Name: "device", flag: "--device=", NotOnCPU: "it uses no GPU"},
}

// Options say how to build a plan.
type Options struct {
	Level     int
	Workspace int64             // In bytes, or 0 for TensorRT's default.
	Values    map[string]string // By the name of a [Setting]. Sizes are in bytes.
}

// Needs returns the first version that can obey o, and the setting that asks for it.
func (o Options) Needs() (first Version, setting string) {
	first = Version{10, 0, 0}
	need := func(v Version, name string) {
		if first.before(v) {
			first, setting = v, name
		}
	}
	if o.Workspace != 0 {
		need(Version{10, 1, 0}, "workspace") // 10.0 has other rules for the unit.
	}
	for _, s := range Settings {
		if o.Values[s.Name] != "" {
			need(s.since, s.Name)
		}
	}
	if o.Values["hardwareCompatible"] == "sameComputeCapability" {
		need(Version{10, 9, 0}, `hardwareCompatible: "sameComputeCapability"`)
	}
	return first, setting
}

// BuildArgs returns trtexec's arguments for building the ONNX file of g into a plan.
func BuildArgs(g *graph.Graph, onnx, plan string, o Options) ([]string, error) {
	if err := checkInputs(g); err != nil {
		return nil, err
	}
	args := []string{"--onnx=" + onnx, "--saveEngine=" + plan, "--stronglyTyped", "--skipInference", "--builderOptimizationLevel=" + strconv.Itoa(o.Level)}
	if o.Workspace != 0 {
		args = append(args, "--memPoolSize=workspace:"+strconv.FormatFloat(float64(o.Workspace)/(1<<20), 'f', -1, 64))
	}
	for _, s := range Settings {
		switch value := o.Values[s.Name]; {
		case !strings.HasSuffix(s.flag, "="):
			if (value == "true") != (s.on == "false") {
				args = append(args, s.flag)
			}
		case value != "":
			args = append(args, s.flag+value)
		}
	}
	for bound, flag := range []string{"--minShapes", "--optShapes", "--maxShapes"} {
		args = append(args, shapesArg(flag, g, func(input int) (shape tensor.Shape) {
			for _, d := range g.Inputs[input].Dims {
				size := d.Size
				if i := slices.IndexFunc(g.Ranges, func(r graph.Range) bool { return r.Name == d.Name }); i >= 0 {
					size = []int{g.Ranges[i].Min, g.Ranges[i].Opt, g.Ranges[i].Max}[bound]
				}
				shape = append(shape, size)
			}
			return shape
		})...)
	}
	return args, nil
}

func checkInputs(g *graph.Graph) error {
	for _, in := range g.Inputs {
		if i := strings.IndexAny(in.Name, ",'*"); i >= 0 {
			return fmt.Errorf("input %q: trtexec cannot be given a name that holds %q; rename the input", in.Name, in.Name[i:i+1])
		}
	}
	return nil
}

// shapesArg gives a shape to each input that has a named dimension. trtexec refuses one for a model without any.
func shapesArg(flag string, g *graph.Graph, shapeOf func(input int) tensor.Shape) []string {
	var specs []string
	for i, in := range g.Inputs {
		if _, fixed := in.Dims.Shape(); fixed {
			continue
		}
		var sizes []string
		for _, size := range shapeOf(i) {
			sizes = append(sizes, strconv.Itoa(size))
		}
		specs = append(specs, "'"+in.Name+"':"+strings.Join(sizes, "x"))
	}
	if specs == nil {
		return nil
	}
	return []string{flag + "=" + strings.Join(specs, ",")}
}
