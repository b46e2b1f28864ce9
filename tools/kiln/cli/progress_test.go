package cli

import (
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

// tickingReporter returns a reporter whose clock advances by tick on each update.
func tickingReporter(terminal bool, tick time.Duration) (*reporter, *strings.Builder) {
	var (
		out strings.Builder
		now time.Time
	)
	return &reporter{w: &out, terminal: terminal, now: func() time.Time { now = now.Add(tick); return now }}, &out
}

func TestProgressInALogIsSparse(t *testing.T) {
	r, out := tickingReporter(false, 100*time.Millisecond)
	for i := range 100 {
		r.Steps("timing", i, 100)
	}
	for i := range int64(30) {
		r.Download("weights", i*1e6, 30e6)
	}
	r.finish()
	want := "timing: 20 of 100 (2s)\ntiming: 70 of 100 (7s)\ndownloading weights: 20.0 MB of 30.0 MB (2s)\n"
	if diff := cmp.Diff(want, out.String()); diff != "" {
		t.Error(diff)
	}
}

func TestQuickWorkShowsNoProgress(t *testing.T) {
	for _, terminal := range []bool{false, true} {
		r, out := tickingReporter(terminal, time.Millisecond)
		for i := range 100 {
			r.Steps("timing", i, 100)
		}
		r.finish()
		if out.Len() > 0 {
			t.Errorf("terminal %v: got %q, want nothing", terminal, out)
		}
	}
}

func TestNoticeReplacesTheBar(t *testing.T) {
	r, out := tickingReporter(true, time.Second)
	r.Steps("timing", 0, 10)
	r.Steps("timing", 5, 10)
	r.Notice("hello")
	if got := out.String(); !strings.Contains(got, "50%") || !strings.HasSuffix(got, "\rnote: hello\n") {
		t.Errorf("got %q, want a bar at 50%%, then a notice from the start of the line", got)
	}
}
