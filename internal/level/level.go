// Package level bounds the optimisation level, which trades a build's time for its engine's speed.
package level

import "fmt"

// Levels run from Untimed to Max.
const (
	Untimed = 0
	Default = 3
	Max     = 5
)

// Check reports a number that is no level.
func Check(n int) error {
	if n < Untimed || n > Max {
		return fmt.Errorf("the optimisation level is %d, want %d to %d", n, Untimed, Max)
	}
	return nil
}
