// Package threads holds the one rule on thread counts that building and loading share.
package threads

import "fmt"

// limit is above any machine's cores. Each thread has working memory, so a wild count would exhaust it.
const limit = 4096

// Check reports a count that cannot be used. Zero stands for all cores.
func Check(n int) error {
	if n < 0 || n > limit {
		return fmt.Errorf("threads is %d, want 1 to %d, or 0 for all cores", n, limit)
	}
	return nil
}
