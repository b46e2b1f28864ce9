package nn

import (
	"errors"
	"fmt"
	"maps"
	"path"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
)

// Option is a setting of a layer or a group. See [Network.With].
type Option func(*settings)

type settings struct {
	prefix    *string
	precision string
	bind      map[string]Weight
}

// With returns a view that applies options to the layers and groups that are added directly through it:
//
//	n.With(nn.WeightPrefix("encoder.fc")).Add("fc", op.Dense{Units: 10}, x)
func (n *Network) With(options ...Option) *Network {
	view := *n
	view.next.bind = maps.Clone(n.next.bind)
	for _, option := range options {
		option(&view.next)
	}
	return &view
}

// WeightPrefix looks for weights under prefix, in place of the layer's or the group's full name.
// Layers with equal keys share storage.
func WeightPrefix(prefix string) Option { return func(s *settings) { s.prefix = &prefix } }

// Weight says where one tensor is stored, and how.
type Weight struct {
	Key       string        // Its whole name among the weights. Empty for the usual one.
	Stored    tensor.Shape  // The shape that it is stored in, which some formats do not record.
	Transform []op.Operator // Applied in order, to turn the stored tensor into what the layer wants.
}

// Bind overrides how one tensor is found. On a layer, name is the operator's name for it, such as "weight".
// On a group, the path to the layer comes first: "conv1.weight". A bound tensor must exist, even an optional one.
func Bind(name string, w Weight) Option {
	return func(s *settings) {
		if s.bind == nil {
			s.bind = map[string]Weight{}
		}
		s.bind[name] = w
	}
}

// Naming describes keys that do not follow PyTorch's habits.
type Naming struct {
	// Separator takes the place of each dot in a layer's full name, and of the one that follows it.
	Separator string
	// Names replaces the last part of a key: {"weight": "kernel"}. An entry that starts with an operator's
	// name, as "batchnorm.weight" does, applies to that operator alone and wins over a plain one.
	Names map[string]string
	// ByPosition hands out the stored tensors in order, to the weights of the layers as they are added. An
	// optional weight, such as a bias, takes the next one only if its name ends as usual. A bound key is
	// still looked up by name.
	ByPosition bool
}

// RenameWeights changes how keys are made throughout the network. Call it before adding layers.
func (n *Network) RenameWeights(naming Naming) {
	if len(n.def.layers) > 0 {
		n.def.report(&Error{Err: errors.New("RenameWeights must be called before the first layer is added")})
		return
	}
	n.def.weights.rename(naming)
}

// IgnoreWeights lets stored tensors go unused if a pattern matches their whole name. Patterns are those of
// [path.Match], except that * and ? also match a slash.
func (n *Network) IgnoreWeights(patterns ...string) {
	for _, pattern := range patterns {
		if _, err := path.Match(pattern, ""); err != nil {
			n.def.report(&Error{Field: "ignoreWeights", Err: fmt.Errorf("ignoreWeights has the malformed pattern %q", pattern)})
			continue
		}
		n.def.weights.ignored = append(n.def.weights.ignored, pattern)
	}
}

// keysOf returns the place among the weights of the layer or group that is being added.
func (n *Network) keysOf(name string) keyPath {
	if n.next.prefix != nil {
		return keyPath{literal: *n.next.prefix}
	}
	return keyPath{n.keys.literal, join(n.keys.dotted, ".", name)}
}
