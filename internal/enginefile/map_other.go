//go:build !unix

package enginefile

import "os"

// mapFile declines: Windows cannot replace a mapped file, so a loaded engine would block its own rebuild.
func mapFile(*os.File, int) (data []byte, release func() error, ok bool) { return nil, nil, false }
