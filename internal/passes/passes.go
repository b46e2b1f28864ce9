// Package passes holds the portable rewrites. They know no CPU, hold over the whole range of the named
// dimensions, and read no weight's value: each new constant is a recipe that runs when first needed.
package passes

import "github.com/kiln-engine/kiln/internal/graph"

var table = []graph.Pass{
	// First, because a reader that no output needs would keep the other passes from folding.
	{Name: "remove dead layers", Run: removeDead},
	// The next pass wants its weights as constants.
	{Name: "fold constants", Run: foldConstants},
	{Name: "fold into weights", Run: foldIntoWeights},
}

// Simplify rewrites g in place to an equivalent graph that does less work.
func Simplify(g *graph.Graph) error { return g.Run(table) }

// removeDead has nothing to do itself: every pass ends by dropping the nodes that no output needs.
func removeDead(*graph.Editor) {}
