// Worker is Kiln's side of the peer benchmark. It speaks the protocol described in ../process.py.
//
//	worker ENGINE THREADS INPUT_DIR OUTPUT_DIR
//	worker limits THREADS
//	worker multiplies ENGINE
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"time"

	"github.com/kiln-engine/kiln/engines"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/tensorfile"
	"github.com/kiln-engine/kiln/kernels"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "worker:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) == 2 && args[0] == "multiplies" {
		return printMultiplies(args[1])
	}
	limits := len(args) == 2 && args[0] == "limits"
	if !limits && len(args) != 4 {
		return errors.New("usage: worker ENGINE THREADS INPUT_DIR OUTPUT_DIR, worker limits THREADS, or worker multiplies ENGINE")
	}
	threads, err := strconv.Atoi(args[1])
	if err != nil || threads < 1 {
		return fmt.Errorf("THREADS is %q, want a positive number", args[1])
	}
	isa, err := kernels.Detect()
	if err != nil {
		return err
	}
	if limits {
		return printLimits(kernels.For(isa), threads)
	}
	notify := func(notice string) { fmt.Fprintln(os.Stderr, notice) }
	start := time.Now()
	engine, err := engines.Load(args[0], engines.Threads(threads), engines.Notify(notify))
	if err != nil {
		return err
	}
	defer engine.Close()
	ready := hello{Version: fmt.Sprintf("(%s, %s)", isa, runtime.Version()), Load: time.Since(start).Seconds()}

	in, err := readInputs(engine, func(input string) string { return filepath.Join(args[2], input+".npy") })
	if err != nil {
		return err
	}
	out := make([]*tensor.Tensor, len(engine.Outputs()))
	start = time.Now()
	runner := engine.NewContext()
	infer := func() error { return runner.Run(context.Background(), out, in) }
	if err := infer(); err != nil {
		return err
	}
	ready.First = time.Since(start).Seconds()
	for i, port := range engine.Outputs() {
		if err := tensorfile.WriteNPY(filepath.Join(args[3], port.Name+".npy"), out[i]); err != nil {
			return err
		}
	}
	return serve(ready, engine, infer)
}

func readInputs(engine *engines.Engine, path func(input string) string) (in []*tensor.Tensor, err error) {
	in = make([]*tensor.Tensor, len(engine.Inputs()))
	for i, port := range engine.Inputs() {
		want := tensorfile.Want{Name: port.Name, Type: port.Type, Dims: port.Dims}
		if in[i], err = tensorfile.Read(path(port.Name), want); err != nil {
			return nil, err
		}
	}
	return in, nil
}

// hello is the first reply. Times are in seconds.
type hello struct {
	Version string  `json:"version"`
	Load    float64 `json:"load"`
	First   float64 `json:"first"`
}

// serve answers requests until standard input ends.
func serve(ready hello, engine *engines.Engine, infer func() error) error {
	requests, replies := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	if err := replies.Encode(ready); err != nil {
		return err
	}
	for {
		var request struct {
			Seconds float64
			Calls   int

			Samples, Outputs string
		}
		if err := requests.Decode(&request); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if request.Samples != "" {
			if err := runEach(engine, request.Samples, request.Outputs); err != nil {
				return err
			}
		}
		times := []float64{}
		for begin := time.Now(); time.Since(begin).Seconds() < request.Seconds || len(times) < request.Calls; {
			start := time.Now()
			if err := infer(); err != nil {
				return err
			}
			times = append(times, time.Since(start).Seconds())
		}
		if err := replies.Encode(times); err != nil {
			return err
		}
	}
}
