package engines

import (
	"errors"

	"github.com/kiln-engine/kiln/internal/cpu"
)

// mostThreads returns the most threads, up to wanted, on which check finds that the workspace limit holds.
// Most workspace is for each thread, so it searches by halves. If one thread is too many, it returns that error.
func mostThreads(wanted int, check func(threads int) error) (int, error) {
	good, bad := 0, wanted+1
	for try := wanted; good+1 < bad; try = (good + bad) / 2 {
		switch err := check(try); {
		case err == nil:
			good = try
		case try == 1 || !exceedsWorkspace(err):
			return 0, err
		default:
			bad = try
		}
	}
	return good, nil
}

func exceedsWorkspace(err error) bool {
	_, ok := errors.AsType[*cpu.WorkspaceError](err)
	return ok
}
