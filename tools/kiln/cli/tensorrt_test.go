package cli

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/kiln-engine/kiln/engines"
	"github.com/kiln-engine/kiln/engines/tensor"
)

// trtexecFlags gives the first version whose samples/common/sampleOptions.cpp parses each flag. All last until 11.1.
var trtexecFlags = map[string]int{
	"onnx": 100000, "saveEngine": 100000, "loadEngine": 100000, "stronglyTyped": 100000, "skipInference": 100000,
	"minShapes": 100000, "optShapes": 100000, "maxShapes": 100000, "shapes": 100000, "builderOptimizationLevel": 100000,
	"memPoolSize": 100000, "timingCacheFile": 100000, "avgTiming": 100000, "maxAuxStreams": 100000, "sparsity": 100000,
	"noTF32": 100000, "refit": 100000, "stripWeights": 100000, "allowWeightStreaming": 100000, "versionCompatible": 100000,
	"hardwareCompatibilityLevel": 100000, "device": 100000, "loadInputs": 100000, "dumpRawBindingsToFile": 100000,
	"exportTimes": 100000, "warmUp": 100000, "duration": 100000, "iterations": 100000,
	"tilingOptimizationLevel": 100800, "l2LimitForTiling": 100800, "includeDataTransfers": 110000,
}

// fakeTrtexec stands in for trtexec $FAKE_VERSION, and misbehaves as $FAKE_MODE says. Its plan is a CPU engine
// behind a prefix, so that results are real. It writes its arguments to $FAKE_LOG.
func fakeTrtexec() {
	version, _ := strconv.Atoi(cmp.Or(os.Getenv("FAKE_VERSION"), "101600"))
	fmt.Printf("&&&& RUNNING TensorRT.trtexec [TensorRT v%d] [b1] # trtexec\n", version)
	if os.Args[1] == "--help" {
		return
	}
	if err := fakeCall(version); err != nil {
		fmt.Printf("[01/01/2026-00:00:00] [E] %v\n&&&& FAILED TensorRT.trtexec\n", err)
		os.Exit(1)
	}
	fmt.Println("&&&& PASSED TensorRT.trtexec")
}

func fakeCall(version int) error {
	flags := map[string]string{}
	for _, arg := range os.Args[1:] {
		name, value, _ := strings.Cut(strings.TrimPrefix(arg, "--"), "=")
		if since, ok := trtexecFlags[name]; !ok || version < since {
			return fmt.Errorf("unknown option: %s", arg)
		}
		flags[name] = value
	}
	if err := os.WriteFile(cmp.Or(os.Getenv("FAKE_LOG"), os.DevNull), []byte(strings.Join(os.Args[1:], " ")+"\n"), 0o666); err != nil {
		return err
	}
	switch os.Getenv("FAKE_MODE") {
	case "fail":
		return errors.New("out of GPU memory")
	case "hang":
		time.Sleep(time.Hour)
	case "rubbish":
		fmt.Print("\x00\x1b[2Jrubbish\n")
		os.Exit(0)
	case "idle":
		return nil
	}
	if flags["onnx"] == "" {
		return fakeRun(flags)
	}
	args := []string{"build", flags["onnx"], "--portable", "-o", "inner.engine"}
	if flags["maxShapes"] != "" {
		args = append(args, "--dim", "batch=1:8")
	}
	var log strings.Builder
	if execute(context.Background(), args, io.Discard, &log) != 0 {
		return errors.New(log.String())
	}
	engine, err := os.ReadFile("inner.engine")
	if err != nil {
		return err
	}
	return os.WriteFile(flags["saveEngine"], append([]byte("ftrt"), engine...), 0o666)
}

// fakeRun runs a plan that has one input, and only f32.
func fakeRun(flags map[string]string) error {
	plan, err := os.ReadFile(flags["loadEngine"])
	if err != nil {
		return err
	}
	e, err := engines.LoadBytes(bytes.TrimPrefix(plan, []byte("ftrt")), engines.Notify(nil))
	if err != nil {
		return err
	}
	port := e.Inputs()[0]
	shape, fixed := port.Dims.Shape()
	if !fixed {
		shape = nil
		for text := range strings.SplitSeq(strings.TrimPrefix(flags["shapes"], "'"+port.Name+"':"), "x") {
			size, _ := strconv.Atoi(text)
			shape = append(shape, size)
		}
	}
	data, err := os.ReadFile(strings.TrimPrefix(flags["loadInputs"], "'"+port.Name+"':"))
	if err != nil {
		return err
	}
	in, err := tensor.FromBytes(port.Type, shape, data)
	if err != nil {
		return err
	}
	out, err := e.Run(context.Background(), map[string]*tensor.Tensor{port.Name: in})
	if err != nil {
		return err
	}
	if path := flags["exportTimes"]; path != "" {
		return os.WriteFile(path, []byte(`[{"startH2dMs": 200, "endD2hMs": 202, "latencyMs": 2}, {"startH2dMs": 206, "endD2hMs": 210, "latencyMs": 4}]`), 0o666)
	}
	for name, t := range out {
		data, dims := t.Bytes(), strings.ReplaceAll(strings.Trim(fmt.Sprint([]int(t.Shape())), "[]"), " ", ".")
		if os.Getenv("FAKE_MODE") == "short" {
			data = data[4:]
		}
		if err := os.WriteFile(strings.ReplaceAll(name, "/", "_")+".output."+dims+".fp32.raw", data, 0o666); err != nil {
			return err
		}
	}
	return nil
}

func tensorRTManifest(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "m.cue")
	err := os.WriteFile(path, []byte(`models: m: {
	dims: batch: max: 8
	inputs: x: shape: ["batch", 3]
	layers: [{name: "y", op: "sigmoid"}]
	outputs: ["y"]
	precisions: {f32: {}, f16: layers: y: "f16"}
	targets: tensorrt: {}
}`), 0o666)
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func TestInterruptionEndsTrtexec(t *testing.T) {
	log, plan := filepath.Join(t.TempDir(), "log"), filepath.Join(t.TempDir(), "m.plan")
	t.Setenv("KILN_TRTEXEC", "")
	t.Setenv("FAKE_MODE", "hang")
	t.Setenv("FAKE_LOG", log)
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		defer cancel()
		for ctx.Err() == nil && !isFile(log) {
			time.Sleep(10 * time.Millisecond)
		}
	}()
	// This waits for the child, so it returns only once that is dead.
	var out strings.Builder
	status := execute(ctx, []string{"build", tensorRTManifest(t), "--precision", "f32", "--timing-cache", "", "-o", plan}, &out, &out)
	if status != exitInterrupted || isFile(plan) {
		t.Errorf("exit status %d with %q, want %d and no plan", status, &out, exitInterrupted)
	}
}

func TestOnGPU(t *testing.T) {
	if os.Getenv("KILN_TRTEXEC") == "" {
		t.Skip("needs an NVIDIA GPU, and KILN_TRTEXEC set to the path of TensorRT's trtexec")
	}
	manifest, plan := tensorRTManifest(t), filepath.Join(t.TempDir(), "m.plan")
	t.Setenv("KILN_CACHE", t.TempDir())
	for _, args := range [][]string{{"test", manifest}, {"build", manifest, "--precision", "f16", "-o", plan}, {"bench", plan, "--iterations", "10"}} {
		var out strings.Builder
		if execute(t.Context(), args, &out, &out) != 0 {
			t.Fatalf("kiln %s: %s", args[0], &out)
		}
	}
}
