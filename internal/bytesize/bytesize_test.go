package bytesize

import "testing"

func TestParse(t *testing.T) {
	for text, want := range map[string]int64{"1": 1, "4097 B": 4097, "64MiB": 64 << 20, "1.5 GiB": 3 << 29, "2kB": 2000, "0.1KiB": 102, "3GB": 3e9} {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("%q is %d, %v; want %d", text, got, err, want)
		}
		if got, err := Parse(Format(want)); got != want || err != nil {
			t.Errorf("%q is %d, %v; want %d", Format(want), got, err, want)
		}
	}
	for _, text := range []string{"", "0", "0.5", "-1", "MiB", "64M", "64mb", "1e3", "1.", "8589934592GiB"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q was read as %d", text, got)
		}
	}
}
