package main

import "testing"

func TestClassify(t *testing.T) {
	for want, rows := range map[string][]string{"vertical": {"##.."}, "horizontal": {"#", "#", ".", "."}} {
		if got, err := classify(t.Context(), rows); err != nil || got != want {
			t.Errorf("classify(%q) = %q, %v, want %q", rows, got, err, want)
		}
	}
}
