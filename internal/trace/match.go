package trace

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/internal/graph"
)

var (
	// A saved name is a module's path, then which call it is, if there are several, then which of its results.
	savedName = regexp.MustCompile(`^(?s)(.*?)(?:#(\d+))?(?::(\d+))?$`)
	// Unnamed layers are counted as "relu#2", and the layers of an ONNX file as "relu_1".
	counter = regexp.MustCompile(`[#_]\d+$`)
)

// match returns the network's value for each saved name, or nil.
func (n *Network) match(names []string) []*graph.Value {
	values, byStem := map[string]*graph.Value{}, map[string][]*graph.Node{}
	// By the path of a module that has layers inside it, the last one that might give its result.
	lastInside := map[string]*graph.Node{}
	for _, node := range n.Graph.Nodes {
		for _, v := range node.Out {
			values[v.Name] = v
		}
		stem := counter.ReplaceAllString(node.Name, "")
		byStem[stem] = append(byStem[stem], node)
		if lastInside[stem] != nil {
			lastInside[stem] = node
		}
		for i, c := range node.Name {
			if c == '.' {
				lastInside[node.Name[:i]] = node
			}
		}
		// An ONNX file names the layers of a module's calls "block.act.relu" and "block.act.relu_1".
		kind, _ := op.NameOf(node.Op)
		if module, ok := strings.CutSuffix(stem, "."+kind); ok && n.Places[node.Name].Node != "" {
			byStem[module] = append(byStem[module], node)
		}
	}
	calls := map[string]int{}
	for _, name := range names {
		parts := savedName.FindStringSubmatch(name)
		calls[parts[1]] = max(calls[parts[1]], number(parts[2]), 1)
	}
	matched, guesses := make([]*graph.Value, len(names)), map[int]*graph.Value{}
	for i, name := range names {
		parts := savedName.FindStringSubmatch(name)
		path, call, result := parts[1], parts[2], number(parts[3])
		switch nodes := byStem[path]; {
		case values[n.Groups[name]] != nil:
			matched[i] = values[n.Groups[name]]
		case lastInside[name] != nil:
			guesses[i] = lastInside[name].Out[0]
		case call == "" && values[name] != nil:
			matched[i] = values[name]
		case len(nodes) == calls[path]: // With other counts, there is no telling which call is which layer.
			if out := nodes[max(number(call), 1)-1].Out; result < len(out) {
				matched[i] = out[result]
			}
		}
	}
	for i := range names { // Inner modules return first.
		if v := guesses[i]; v != nil && !slices.Contains(matched, v) {
			matched[i] = v
		}
	}
	return matched
}

func number(digits string) int {
	n, _ := strconv.Atoi(digits) // 0 for none.
	return n
}

// innermostFirst orders the saved tensors that stand for one value: a layer's, then those of the groups that end in it.
func (n *Network) innermostFirst(list []*activation) {
	depth := func(a *activation) int {
		if _, group := n.Groups[a.name]; group && a.name != a.value.Name {
			return strings.Count(a.name, ".")
		}
		return 1 << 30
	}
	slices.SortStableFunc(list, func(a, b *activation) int { return depth(b) - depth(a) })
}
