package window

import (
	"fmt"
	"slices"
	"testing"
)

func TestResolve(t *testing.T) {
	type ints = []int
	for _, c := range []struct {
		spec Spec
		in   int
		want [3]int // Out, Before and After.
	}{
		{Spec{Kernel: ints{7}, Stride: ints{2}, Pad: ints{3}}, 224, [3]int{112, 3, 3}},
		{Spec{Kernel: ints{3}, Dilation: ints{2}, Pad: ints{0, 1}}, 7, [3]int{4, 0, 1}},
		{Spec{Kernel: ints{3}, Stride: ints{2}, PadMode: "same"}, 8, [3]int{4, 0, 1}},
		{Spec{Kernel: ints{3}, Stride: ints{2}, PadMode: "sameLower"}, 8, [3]int{4, 1, 0}},
		{Spec{Kernel: ints{1}, Stride: ints{4}, PadMode: "same"}, 7, [3]int{2, 0, 0}},
		{Pooling(ints{2}, nil, nil, nil, "", false), 5, [3]int{2, 0, 0}},
		{Pooling(ints{2}, nil, nil, nil, "", true), 5, [3]int{3, 0, 0}},
		{Pooling(ints{2}, nil, ints{1}, nil, "", true), 5, [3]int{3, 1, 1}}, // A fourth would start in the padding.
	} {
		w, err := c.spec.Resolve(ints{c.in})
		if err != nil || [3]int{w[0].Out, w[0].Before, w[0].After} != c.want {
			t.Errorf("%+v on %d: got %+v, %v, want %v", c.spec, c.in, w, err, c.want)
		}
	}
}

func TestRefusals(t *testing.T) {
	one := []int{1}
	for want, spec := range map[string]Spec{
		"kernel is required": {},
		"kernel has 3 numbers, but the input has 2 spatial dimensions":                        {Kernel: []int{1, 1, 1}},
		"stride is 0, want 1 to 16777216":                                                     {Kernel: one, Stride: []int{0}},
		"pad is -1, want 0 to 16777216":                                                       {Kernel: one, Pad: []int{0, 0, 0, -1}},
		"dilation is 1073741824, want 1 to 16777216":                                          {Kernel: one, Dilation: []int{1 << 30}},
		`padMode is "valid", want "same" or "sameLower"`:                                      {Kernel: one, PadMode: "valid"},
		"pad cannot be given together with padMode":                                           {Kernel: one, Pad: one, PadMode: "same"},
		"the window spans 5, but the padded input is only 4 across (its spatial size is 6x4)": {Kernel: []int{5}},
	} {
		if _, err := spec.Resolve([]int{6, 4}); fmt.Sprint(err) != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestSources(t *testing.T) {
	// The first axis is padded on both sides; on the second, the last window overhangs.
	w, err := Pooling([]int{2}, nil, []int{1, 0}, nil, "", true).Resolve([]int{2, 3})
	if err != nil {
		t.Fatal(err)
	}
	for tap, want := range [][]int{
		{Padding, Padding, 3, 5}, {Padding, Overhang, 4, Overhang}, {0, 2, Padding, Padding}, {1, Overhang, Padding, Overhang},
	} {
		if got := w.Sources(tap); !slices.Equal(got, want) {
			t.Errorf("tap %d reads %v, want %v", tap, got, want)
		}
	}
}
