package watch

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

// fake copies its source to out/copy, and tells what it does. Its jobs read the files that they are named after.
type fake struct {
	t      *testing.T
	source string
	search []Search
	jobs   []string
	log    chan string
}

func (f *fake) Sources() ([]string, []Search) { return []string{f.source}, f.search }
func (f *fake) Failed(err error)              { f.log <- "failed: " + err.Error() }
func (f *fake) Notice(message string)         { f.log <- message }
func (f *fake) Idle(ok bool, failing []string) {
	f.log <- fmt.Sprint("idle ", ok, " ", failing)
}

func (f *fake) Generate(func(string)) ([]string, []Job, error) {
	text, err := os.ReadFile(f.source)
	if err != nil {
		return nil, nil, errors.New("no source")
	}
	if err := errors.Join(os.MkdirAll("out", 0o777), os.WriteFile("out/copy", text, 0o666)); err != nil {
		return nil, nil, err
	}
	f.log <- "generated " + string(text)
	var jobs []Job
	for _, name := range f.jobs {
		jobs = append(jobs, Job{Name: name, Files: []string{name}, Run: func(ctx context.Context) error {
			data, _ := os.ReadFile(name)
			f.log <- name + " read " + string(data)
			switch string(data) {
			case "slow":
				<-ctx.Done()
				f.log <- name + " cancelled"
				return ctx.Err()
			case "half":
				return errors.New("cut short")
			}
			return nil
		}})
	}
	return []string{"out/copy"}, jobs, nil
}

const never = time.Hour // Without polling, only events can pass a test.

func (f *fake) start(t *testing.T, poll time.Duration) *fake {
	f.t, f.log = t, make(chan string, 1000)
	done := make(chan error)
	go func() { done <- run(t.Context(), f, poll) }()
	t.Cleanup(func() {
		if err := <-done; !errors.Is(err, context.Canceled) {
			t.Errorf("run returned %v, want it cancelled", err)
		}
	})
	return f
}

func (f *fake) line() string {
	f.t.Helper()
	select {
	case line := <-f.log:
		return line
	case <-time.After(time.Minute):
		f.t.Fatal("nothing happens")
		return ""
	}
}

// next wants these lines and no other.
func (f *fake) next(lines ...string) {
	f.t.Helper()
	for _, want := range lines {
		if got := f.line(); got != want {
			f.t.Fatalf("got %q, want %q", got, want)
		}
	}
}

// until passes over what the steps of a save may cause on a slow machine.
func (f *fake) until(want string) {
	f.t.Helper()
	for f.line() != want {
	}
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func write(path, text string) error {
	return errors.Join(os.MkdirAll(filepath.Dir(path), 0o777), os.WriteFile(path, []byte(text), 0o666))
}

// save changes a file in one step.
func save(path, text string) error {
	return errors.Join(write(".new", text), os.MkdirAll(filepath.Dir(path), 0o777), os.Rename(".new", path))
}

func relink(target, path string) error {
	return errors.Join(os.Symlink(target, ".link"), os.Rename(".link", path))
}

func TestEveryWayOfSavingIsSeenAgainAndAgain(t *testing.T) {
	const path = "a/b/source"
	for name, change := range map[string]func(text string) error{
		"in place":  func(text string) error { return write(path, text) },
		"by rename": func(text string) error { return save(path, text) },
		"with a backup": func(text string) error {
			return errors.Join(os.Rename(path, path+"~"), write(path, text), os.Remove(path+"~"))
		},
		"keeping size and time": func(text string) error {
			info, err := os.Stat(path)
			if err != nil {
				return err
			}
			return errors.Join(write(path, text), os.Chtimes(path, info.ModTime(), info.ModTime()))
		},
		"in a burst": func(text string) (err error) {
			for i := range 200 {
				err = errors.Join(err, write(path, fmt.Sprint("draft ", i)))
			}
			return errors.Join(err, write(path, text))
		},
		"folders made anew": func(text string) error { return errors.Join(os.RemoveAll("a"), write(path, text)) },
		"folder swapped": func(text string) error {
			return errors.Join(write("next/source", text), os.Rename("a/b", "old"+text), os.Rename("next", "a/b"))
		},
		"as a new link": func(text string) error {
			return errors.Join(write("v"+text+"/file", text), relink("../../v"+text+"/file", path))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			must(t, write(path, "0"))
			f := (&fake{source: path}).start(t, never)
			for i := range 3 {
				f.until("generated " + strconv.Itoa(i))
				must(t, change(strconv.Itoa(i+1)))
			}
			f.until("generated 3")
		})
	}
}

func TestLinksAreFollowed(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, write("runs/1/file", "one"), write("runs/2/file", "two"), os.Symlink("1", "runs/latest"), os.Symlink("runs/latest/file", "source"))
	f := (&fake{source: "source"}).start(t, never)
	f.until("generated one")
	must(t, write("runs/1/file", "edited"))
	f.until("generated edited")
	must(t, relink("2", "runs/latest"))
	f.until("generated two")
	must(t, relink("latest", "runs/latest"))
	f.until("failed: no source")
	must(t, relink("3/deep", "runs/latest"), write("runs/3/deep/file", "three"))
	f.until("generated three")
}

func TestPollingFindsWhatSendsNoEvent(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, write("a/source", "one"), os.Mkdir("b", 0o777), os.Link("a/source", "b/alias"))
	f := (&fake{source: "a/source"}).start(t, 10*time.Millisecond)
	f.until("idle true []")
	must(t, write("b/alias", "another"))
	f.until("generated another")
}

func TestSearchesSeeFilesComeAndGo(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, write("source", "x"))
	f := (&fake{source: "source", search: []Search{{"lib/deep", "*/*.cue"}}}).start(t, never)
	f.next("generated x", "idle true []")
	must(t, save("lib/deep/a/new.cue", "1"))
	f.next("generated x", "idle true []")
	must(t, os.RemoveAll("lib"))
	f.next("generated x", "idle true []")
}

func TestOutputsAndStrayFilesStartNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, write("source", "x"), write("data", "0"))
	f := (&fake{source: "source", search: []Search{{".", "*.cue"}, {"out", "*"}}, jobs: []string{"data"}}).start(t, never)
	f.until("idle true []")
	// A job waits longer than a generation, so one that was due would come first.
	must(t, save("data", "1"))
	f.until("data read 1")
	f.next("idle true []")
	must(t, save("source", "y"))
	f.next("generated y", "idle true []")
	must(t, write(".#lock.cue", "1"), write("notes.txt", "1"), write("a.cue~", "1"), save("data", "2"))
	f.next("data read 2", "idle true []")
	must(t, os.Remove("out/copy"))
	f.next("generated y", "idle true []")
}

func TestOnlyAffectedJobsRun(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, write("source", "x"), write("a", "1"), write("b", "1"))
	f := (&fake{source: "source", jobs: []string{"a", "b"}}).start(t, never)
	f.next("generated x", "a read 1", "b read 1", "idle true []")
	must(t, save("b", "half"))
	f.next("b read half", "failed: cut short", "idle true [b]")
	must(t, os.Remove("source"))
	f.next("failed: no source", "idle false []")
	must(t, save("source", "y"))
	f.next("generated y", "idle true [b]")
	must(t, save("b", "whole"))
	f.next("b read whole", "idle true []")
}

func TestOnlyStaleJobsAreCancelled(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, write("source", "x"), write("a", "slow"))
	f := (&fake{source: "source", jobs: []string{"a"}}).start(t, never)
	f.next("generated x", "a read slow")
	must(t, save("source", "y"))
	f.next("generated y")
	must(t, save("source", "z"))
	f.next("generated z")
	must(t, save("a", "quick"))
	f.next("a cancelled", "a read quick", "idle true []")
	must(t, save("a", "slow"))
	f.next("a read slow") // The end of the test must stop it.
}

func TestRouteCountsDotsFromWhereALinkLeads(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, write("x/y/keep", ""), write("x/file", ""), os.Symlink("x/y", "link"))
	names := route("link/../file")
	if len(names) != 2 || filepath.Base(names[0]) != "link" || !strings.HasSuffix(names[1], filepath.Join("x", "file")) {
		t.Errorf("got %q, want link and x/file", names)
	}
}
