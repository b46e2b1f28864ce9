// Package netgraph gives the builder the graph behind an nn.Network, so that the graph stays out of the public API.
package netgraph

import "github.com/kiln-engine/kiln/internal/graph"

// Of returns a copy of the graph of an *nn.Network, which the caller may edit. The graph is complete only
// if the network's Err is nil. Package nn sets this variable.
var Of func(network any) *graph.Graph
