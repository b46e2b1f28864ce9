package watch

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fsnotify/fsnotify"
)

// Search is a set of files that need not exist: those whose path from Dir matches Pattern.
type Search struct {
	Dir     string
	Pattern string // As for [io/fs.Glob]. Hidden files, such as editors leave, match only a leading dot.
}

// item is something that is followed: a file or, if it has a pattern, a search.
type item struct {
	path, pattern string
	output        bool // Only its removal counts as a change.
}

func itemsOf(paths []string, output bool) []item {
	items := make([]item, len(paths))
	for i, path := range paths {
		items[i] = item{path: path, output: output}
	}
	return items
}

// state is what an item was when it was last looked at.
type state struct {
	files   map[string]fs.FileInfo // Those that exist, by their real names.
	written bool                   // An event told of a write, which a coarse clock may hide from stat.
	version int                    // Rises with each change.
	changed time.Time
}

// A tracker tells which items have changed. Events only prompt it to look, so it does not matter which ones
// an editor or a system sends, in what order, or whether some are lost. It watches folders and not files,
// because the watch on a file ends when an editor replaces it.
type tracker struct {
	events  *fsnotify.Watcher
	notice  func(string)
	items   map[item]*state
	folders map[string]fs.FileInfo // Those that are watched.
	clock   int
	warned  bool
}

// follow starts on the items that are new, and reports whether there were any.
func (t *tracker) follow(items []item) (grew bool) {
	for _, it := range items {
		if t.items[it] == nil {
			t.clock++
			t.items[it], grew = &state{files: t.look(it, map[string]bool{}), version: t.clock}, true
		}
	}
	return grew
}

// keep forgets all other items.
func (t *tracker) keep(items []item) {
	maps.DeleteFunc(t.items, func(it item, _ *state) bool { return !slices.Contains(items, it) })
}

func (t *tracker) hear(e fsnotify.Event) {
	if !e.Has(fsnotify.Write) {
		return
	}
	for _, s := range t.items {
		if info := s.files[filepath.Clean(e.Name)]; info != nil && !info.IsDir() {
			s.written = true
		}
	}
}

// scan looks at every item, and moves the watches to where the items now are.
func (t *tracker) scan() {
	needed := map[string]bool{}
	for it, s := range t.items {
		files := t.look(it, needed)
		changed := s.written || !maps.EqualFunc(files, s.files, same)
		if it.output {
			changed = len(files) < len(s.files)
		}
		if s.files, s.written = files, false; changed {
			t.clock++
			s.version, s.changed = t.clock, time.Now()
		}
	}
	for dir := range t.folders {
		if !needed[dir] {
			t.unwatch(dir)
		}
	}
}

func same(a, b fs.FileInfo) bool {
	// A folder's time moves with every file in it, outputs included.
	return os.SameFile(a, b) && a.Mode() == b.Mode() && (a.IsDir() || a.Size() == b.Size() && a.ModTime().Equal(b.ModTime()))
}

// look returns an item's files. It watches each folder before it reads there, so that no change falls between.
func (t *tracker) look(it item, needed map[string]bool) map[string]fs.FileInfo {
	paths := []string{it.path}
	if it.pattern != "" {
		paths = t.search(it, needed)
	}
	files := map[string]fs.FileInfo{}
	for _, path := range paths {
		name := t.watchRoute(path, needed)
		if info, err := os.Stat(path); err == nil {
			files[name] = info
		}
	}
	return files
}

func (t *tracker) search(it item, needed map[string]bool) []string {
	found := []string{it.path}
	for part := range strings.SplitSeq(it.pattern, "/") {
		dirs := found
		found = nil
		for _, dir := range dirs {
			t.watchRoute(filepath.Join(dir, "*"), needed)
			entries, _ := os.ReadDir(dir) // It may be missing, or a file.
			for _, entry := range entries {
				name := entry.Name()
				if ok, _ := path.Match(part, name); ok && (name[0] != '.' || part[0] == '.') {
					found = append(found, filepath.Join(dir, name))
				}
			}
		}
	}
	return slices.DeleteFunc(found, t.isOutput)
}

func (t *tracker) isOutput(path string) bool {
	for it := range t.items {
		if it.output && filepath.Base(it.path) == filepath.Base(path) {
			a, errA := os.Stat(it.path)
			b, errB := os.Stat(path)
			if errA == nil && errB == nil && os.SameFile(a, b) {
				return true
			}
		}
	}
	return false
}

// watchRoute watches the folders on the way to path, and returns the name that events will give it.
func (t *tracker) watchRoute(path string, needed map[string]bool) string {
	for {
		names := route(path)
		added := false
		for _, name := range names {
			if dir := filepath.Dir(name); !needed[dir] {
				needed[dir] = true
				added = t.watch(dir) || added
			}
		}
		// The next folder down may have been made before the watch began.
		if !added {
			return names[len(names)-1]
		}
	}
}

// watch reports whether dir was not watched before.
func (t *tracker) watch(dir string) bool {
	info, err := os.Stat(dir)
	if err != nil {
		return true // It has just gone, so the route is another now.
	}
	// A watch ends with its folder, and a new folder may get the old one's number.
	if old := t.folders[dir]; old != nil && os.SameFile(old, info) && slices.Contains(t.events.WatchList(), dir) {
		return false
	}
	t.unwatch(dir)
	t.folders[dir] = info
	if err := t.events.Add(dir); err != nil && !errors.Is(err, fs.ErrNotExist) && !t.warned {
		t.warned = true
		t.notice(fmt.Sprintf("cannot watch %s: %v; changes there may take a second to be seen", dir, err))
	}
	return true
}

func (t *tracker) unwatch(dir string) {
	_ = t.events.Remove(dir) // The system may have ended the watch already.
	delete(t.folders, dir)
}

// version returns a number that changes whenever one of the items does.
func (t *tracker) version(items []item) int {
	version := 0
	for _, it := range items {
		version = max(version, t.items[it].version)
	}
	return version
}

// unsettled returns how long it is until the items have been left alone for the given time. A file that has
// gone or is empty is probably in the middle of a save, and gets longer.
func (t *tracker) unsettled(items []item, quiet time.Duration) time.Duration {
	var wait time.Duration
	for _, it := range items {
		s, need := t.items[it], max(quiet, slowSave)
		for _, info := range s.files {
			if info.Size() > 0 {
				need = quiet
			}
		}
		wait = max(wait, time.Until(s.changed.Add(need)))
	}
	return wait
}
