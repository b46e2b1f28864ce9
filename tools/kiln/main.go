// Kiln builds, tests and runs inference engines from CUE manifests.
//
// Run "kiln help" for the commands.
package main

import (
	"os"

	"github.com/kiln-engine/kiln/tools/kiln/cli"
)

func main() { os.Exit(cli.Main()) }
