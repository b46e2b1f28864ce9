// Package definition runs a manifest's generated Go, to list a model's signatures or to assemble its engine.
// It links no CUE, and neither times nor probes its host.
package definition

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/engines/nn"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/atomicfile"
	"github.com/kiln-engine/kiln/internal/compile"
	"github.com/kiln-engine/kiln/internal/enginefile"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/timing"
	"github.com/kiln-engine/kiln/tools/bazel/private/action"
)

// Models are a manifest's models, by name.
type Models map[string]Model

// Model is a generated function, with the settings that generated Go does not hold.
type Model struct {
	Define  func(weights.Source) *nn.Network
	Targets map[string]Target
}

// Target is a kind of machine that a model is built for.
type Target struct {
	Backend           string
	Threads           int
	OptimizationLevel int
	Workspace         int64
	Precisions        []string
}

// Main is the program that kiln_library links for a manifest.
func Main(models Models) {
	action.Main(map[string]action.Command{"signatures": models.signatures, "engine": models.engine})
}

func (m Models) signatures(_ context.Context, args []string) error {
	flags, v := variantFlags("signatures")
	cpuPath := flags.String("cpu", "", "the CPU's identity")
	out := flags.String("out", "", "the file to write")
	if err := flags.Parse(args); err != nil {
		return err
	}
	var cpu action.CPU
	if err := action.ReadJSON(*cpuPath, &cpu); err != nil {
		return err
	}
	return m.with(v, func(model *enginefile.Model, target Target, _ []string) error {
		jobs, err := compile.Jobs(model, cpu.Kernels(), cmp.Or(target.Threads, cpu.Cores), target.OptimizationLevel)
		if err != nil {
			return err
		}
		return action.WriteJSON(*out, action.Work{Threads: target.Threads, Jobs: jobs})
	})
}

func (m Models) engine(ctx context.Context, args []string) error {
	flags, v := variantFlags("engine")
	timingsPath := flags.String("timings", "", "a complete timing cache")
	machinePath := flags.String("machine", "", "the machine to build for")
	out := flags.String("out", "", "the file to write")
	if err := flags.Parse(args); err != nil {
		return err
	}
	var machine timing.Machine
	if err := action.ReadJSON(*machinePath, &machine); err != nil {
		return err
	}
	cache, err := action.ReadTimings(*timingsPath)
	if err != nil {
		return err
	}
	return m.with(v, func(model *enginefile.Model, target Target, notices []string) error {
		const advice = "give the timing cache and the engine the same library, model, target and precision"
		for _, notice := range notices {
			action.Notice(notice)
		}
		if target.Threads != 0 && target.Threads != machine.Threads {
			return fmt.Errorf("the target has threads: %d, but %s is for %d; %s", target.Threads, *timingsPath, machine.Threads, advice)
		}
		if err := compile.ReadWeights(ctx, model, compile.Reporter{}); err != nil {
			return err
		}
		engine, untimed, err := compile.Assemble(ctx, model, machine, target.OptimizationLevel, cache, compile.Reporter{Notify: action.Notice})
		if err != nil {
			return err
		}
		if len(untimed) > 0 {
			return fmt.Errorf("%s has no time for %s at level %d; %s", *timingsPath, untimed[0], target.OptimizationLevel, advice)
		}
		return atomicfile.Write(*out, func(w io.Writer) error {
			_, err := engine.WriteTo(w)
			return err
		})
	})
}

type variant struct{ model, target, precision, weights, onnx string }

func variantFlags(name string) (*flag.FlagSet, *variant) {
	flags, v := flag.NewFlagSet(name, flag.ContinueOnError), &variant{}
	flags.StringVar(&v.model, "model", "", "the model, if there are several")
	flags.StringVar(&v.target, "target", "", "the target, if there are several")
	flags.StringVar(&v.precision, "precision", "", "the precision, if there are several")
	flags.StringVar(&v.weights, "weights", "", "the model's weights, if it has any")
	flags.StringVar(&v.onnx, "onnx", "", "the model's ONNX file, if it has one")
	return flags, v
}

// with calls use with the variant's simplified network, while its weights are open.
func (m Models) with(v *variant, use func(model *enginefile.Model, target Target, notices []string) error) error {
	name, err := pick("model", v.model, slices.Sorted(maps.Keys(m)))
	if err != nil {
		return err
	}
	targetName, err := pick("target", v.target, slices.Sorted(maps.Keys(m[name].Targets)))
	if err != nil {
		return fmt.Errorf("model %q: %w", name, err)
	}
	target := m[name].Targets[targetName]
	if target.Backend != enginefile.CPU {
		return fmt.Errorf("target %q: this release has no back end %q; it has cpu", targetName, target.Backend)
	}
	precision, err := pick("precision", v.precision, target.Precisions)
	if err != nil {
		return fmt.Errorf("target %q: %w", targetName, err)
	}
	source := weights.Map(nil)
	advice := "the rule was given no weights"
	if paths := slices.DeleteFunc([]string{v.weights, v.onnx}, func(path string) bool { return path == "" }); len(paths) > 0 {
		file, err := weights.Open(paths[0], paths[1:]...)
		if err != nil {
			return fmt.Errorf("model %q: %w", name, err)
		}
		defer func() { _ = file.Close() }() // It was only read.
		source, advice = file, "weights come from "+strings.Join(paths, " and ")+"; kiln vet shows the lines of the manifest"
	}
	n := m[name].Define(source)
	if err := n.Err(); err != nil {
		return fmt.Errorf("model %q: %w\n%s", name, err, advice)
	}
	model, err := compile.Prepare(netgraph.Of(n), precision)
	if err != nil {
		return fmt.Errorf("model %q: %w", name, err)
	}
	model.Workspace = target.Workspace
	return use(model, target, n.Notices())
}

// pick returns name if it is declared, or the only one declared if name is empty.
func pick(kind, name string, declared []string) (string, error) {
	switch {
	case name == "" && len(declared) == 1:
		return declared[0], nil
	case name == "":
		return "", fmt.Errorf("set %s to one of %s", kind, strings.Join(declared, ", "))
	case !slices.Contains(declared, name):
		return "", fmt.Errorf("the manifest declares no %s %q, only %s", kind, name, strings.Join(declared, ", "))
	}
	return name, nil
}
