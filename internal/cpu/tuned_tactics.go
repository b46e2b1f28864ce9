package cpu

import "encoding/json"

// TunedTactics returns the tactics that a tuned part's index records, on whichever CPU it is read, by the names of
// the nodes. Those that share a name are in running order. An index that this release cannot read gives none.
func TunedTactics(index []byte) map[string][]string {
	var t tunedIndex
	if json.Unmarshal(index, &t) != nil {
		return nil
	}
	tactics := map[string][]string{}
	for _, l := range t.Layers {
		tactics[l.Name] = append(tactics[l.Name], l.Tactic)
	}
	return tactics
}
