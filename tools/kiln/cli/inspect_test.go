package cli

import (
	"bytes"
	"os"
	"strconv"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/kiln-engine/kiln/internal/enginefile"
	"github.com/kiln-engine/kiln/internal/netgraph"
	"github.com/kiln-engine/kiln/internal/passes"
	"github.com/kiln-engine/kiln/internal/testnet"
)

func init() { scriptCommands["sample-engine"] = writeSampleEngine }

// writeSampleEngine is "sample-engine FILE [flip|cut OFFSET]". It writes an engine that is the same on every
// machine, with a made-up tuned part, and may damage it. A negative offset counts from the end.
func writeSampleEngine(ts *testscript.TestScript, _ bool, args []string) {
	g := netgraph.Of(testnet.New(1, 3))
	ts.Check(passes.Simplify(g))
	engine := enginefile.Engine{
		Model: enginefile.Model{Graph: g, Backend: enginefile.CPU, Precision: enginefile.F32},
		Tuned: &enginefile.Tuned{Tuning: enginefile.Tuning{CPU: "epyc", ISA: "avx2", Threads: 2, Revision: 1}, Blobs: [][]byte{make([]byte, 2048)}},
	}
	var file bytes.Buffer
	_, err := engine.WriteTo(&file)
	ts.Check(err)
	data := file.Bytes()
	if len(args) == 3 {
		at, err := strconv.Atoi(args[2])
		ts.Check(err)
		at = (at + len(data)) % len(data)
		if data[at] ^= 1; args[1] == "cut" {
			data = data[:at]
		}
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), data, 0o666))
}
