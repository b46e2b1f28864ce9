package cue

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"
)

func TestSourcesOfAManifestThatDoesNotLoad(t *testing.T) {
	root := t.TempDir()
	for _, f := range txtar.Parse([]byte(`
-- cue.mod/module.cue --
module: "example.com/m@v0"
language: version: "v0.12.0"
-- nets/net.cue --
@extern(embed)
package net
import (
	"list"
	"example.com/m/lib:other"
	"example.com/m/missing"
	"vendor.org/v"
	"github.com/kiln-engine/kiln/cue/blocks"
)
a: _ @embed(file="sizes.json")
b: _ @embed(glob="parts/*.json")
broken: {
-- nets/sibling.cue --
-- lib/lib.cue --
package other
import "example.com/m/lib/deep"
-- lib/.#lib.cue --
-- lib/deep/deep.cue --
package deep
import "example.com/m/lib"
-- unused/unused.cue --
`)).Files {
		path := filepath.Join(root, f.Name)
		if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, f.Data, 0o666); err != nil {
			t.Fatal(err)
		}
	}
	list := func(path string) []string {
		files, searches := Sources(filepath.Join(root, path))
		for _, s := range searches {
			files = append(files, filepath.Join(s.Dir, s.Pattern))
		}
		for i, file := range files {
			files[i] = filepath.ToSlash(file[len(root)+1:])
		}
		return files
	}
	want := []string{
		"cue.mod/module.cue", "nets/net.cue", "nets/sizes.json", "nets/parts/*.json", "lib/lib.cue", "lib/*.cue",
		"lib/deep/deep.cue", "missing/*.cue", "*.cue", "cue.mod/pkg/vendor.org/v/*.cue",
	}
	never := []string{"lib/.#lib.cue", "unused/unused.cue", "cue.mod/pkg/list/*.cue", "cue.mod/pkg/" + importRoot + "/blocks/*.cue"}
	siblings := []string{"nets/sibling.cue", "nets/*.cue"}
	for path, c := range map[string]struct{ want, never []string }{
		"nets/net.cue": {want, slices.Concat(never, siblings)},
		"nets":         {slices.Concat(want, siblings), never},
		"nets/new.cue": {[]string{"nets/new.cue"}, siblings},
	} {
		got := list(path)
		for _, name := range slices.Concat(c.want, c.never) {
			if listed := slices.Contains(got, name); listed != slices.Contains(c.want, name) {
				t.Errorf("%s: %s is listed: %t; got %q", path, name, listed, got)
			}
		}
	}
}
