// Package netgraph gives the builder the graph behind an nn.Network, so that the graph stays out of the public API.
package netgraph

import (
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/graph"
)

// Of returns a copy of the graph of an *nn.Network, which the caller may edit. The graph is complete only
// if the network's Err is nil. Package nn sets this variable.
var Of func(network any) *graph.Graph

// Rebind makes constants that have keys load from source, by the rules that a network finds its weights by.
// It fails if one is missing or does not fit, or if a tensor is unused and matches no pattern in ignore.
// It returns the prefix that it dropped, and the places in source of the optional tensors that are neither
// used nor ignored. Package nn sets this variable.
var Rebind func(keyed []*graph.Constant, source weights.Source, ignore []string) (prefix string, spare []int, err error)
