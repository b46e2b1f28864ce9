package graph

import "fmt"

// NameTensors gives each computed value a name of its own, by which ranges and traces refer to it. A layer's
// output keeps its name, and an inner value gets a number after it: "conv1#2".
func (g *Graph) NameTensors() {
	taken, next := map[string]bool{}, map[string]int{}
	for _, in := range g.Inputs {
		taken[in.Name] = true
	}
	for _, inner := range []bool{false, true} {
		for _, n := range g.Nodes {
			for _, v := range n.Out {
				if v.Inner != inner {
					continue
				}
				for base, plain := v.Name, inner && !v.numbered; plain || taken[v.Name]; plain = false {
					next[base]++
					v.Name, v.numbered = fmt.Sprintf("%s#%d", base, next[base]), true
				}
				taken[v.Name] = true
			}
		}
	}
}
