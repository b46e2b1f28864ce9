package suggest

import "testing"

func TestNearest(t *testing.T) {
	candidates := []string{"image", "conv", "conv1", "filters", "x", "padMode"}
	for name, want := range map[string]string{
		"imgae": "image", "Conv": "conv", "conv2": "conv", "filter": "filters", "pad_mode": "padMode", "conv": "conv1",
		"y": "", "kernel": "", "": "",
	} {
		if got := Nearest(name, candidates); got != want {
			t.Errorf("Nearest(%q) = %q, want %q", name, got, want)
		}
	}
}

func TestDidYouMean(t *testing.T) {
	if got := DidYouMean("rleu", []string{"relu"}) + DidYouMean("rleu", nil); got != `; did you mean "relu"?` {
		t.Errorf("got %s", got)
	}
}

func TestDistance(t *testing.T) {
	for pair, want := range map[[2]string]int{{"kitten", "sitting"}: 3, {"", "abc"}: 3, {"abcd", "badc"}: 2, {"same", "same"}: 0} {
		if got, back := distance(pair[0], pair[1]), distance(pair[1], pair[0]); got != want || back != want {
			t.Errorf("%q: got %d and %d, want %d", pair, got, back, want)
		}
	}
}
