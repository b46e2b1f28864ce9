// Package passes holds the portable rewrites. They know no CPU, hold over the whole range of the named
// dimensions, and read no weight's value: each new constant is a recipe that runs when first needed.
package passes

import "github.com/kiln-engine/kiln/internal/graph"

var table = []graph.Pass{
	// First, because a reader that no output needs would keep the other passes from folding.
	{Name: "remove dead layers", Run: removeDead},
	// Later passes want their weights as constants.
	{Name: "fold constants", Run: foldConstants},
	// These two come early, so that no later pass has to see through an identity or takes an activation apart.
	{Name: "remove identities", Run: removeIdentities},
	{Name: "recognise activations", Run: recogniseActivations},
	{Name: "merge reshapes", Run: mergeReshapes},
	{Name: "merge transposes", Run: mergeTransposes},
	// After those two, as a pair often cancels.
	{Name: "drop idle moves", Run: dropIdleMoves},
	{Name: "merge pads", Run: mergePads},
	{Name: "recognise norms", Run: recogniseNorms},
	{Name: "recognise group norms", Run: recogniseGroupNorms},
	{Name: "pool spatial means", Run: poolSpatialMeans}, // After the norms, whose means it would hide.
	{Name: "einsums to matmuls", Run: einsumsToMatMuls},
	{Name: "fuse attention", Run: fuseAttention},
	{Name: "shorten moves", Run: shortenMoves}, // It cancels those around attention.
	{Name: "fold new constants", Run: foldConstants},
	{Name: "matmuls to dense layers", Run: matMulsToDense},
	{Name: "fold into weights", Run: foldIntoWeights},
	{Name: "pool first", Run: poolFirst},        // After the folds, which leave the pool next to its convolution.
	{Name: "lift dense layers", Run: liftDense}, // After the biases are folded, as they stand between layer and move.
	{Name: "shorten lifted moves", Run: shortenMoves},
	{Name: "split projections", Run: splitProjections},
	{Name: "compute wanted rows", Run: computeWantedRows},
	{Name: "fold rows of constants", Run: foldConstants},
}

// Simplify rewrites g in place to an equivalent graph that does less work.
func Simplify(g *graph.Graph) error { return g.Run(table) }

// removeDead has nothing to do itself: every pass ends by dropping the nodes that no output needs.
func removeDead(*graph.Editor) {}
