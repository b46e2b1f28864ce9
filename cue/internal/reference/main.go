// Reference writes the manual's page of operators to the path that it is given.
package main

import (
	"log"
	"os"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/internal/atomicfile"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: reference FILE")
	}
	page, err := cue.OperatorReference()
	if err == nil {
		err = atomicfile.WriteBytes(os.Args[1], page)
	}
	if err != nil {
		log.Fatal(err)
	}
}
