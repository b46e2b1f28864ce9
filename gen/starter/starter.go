// Package starter writes a new project for kiln init. It carries no compatibility promise.
package starter

import (
	"bytes"
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/template"

	"github.com/kiln-engine/kiln/cue"
	"github.com/kiln-engine/kiln/gen"
	"github.com/kiln-engine/kiln/gen/bazel"
	"github.com/kiln-engine/kiln/internal/atomicfile"
)

//go:embed template/*.tmpl
var templates embed.FS

// Options describe the project.
type Options struct {
	Module string // The Go module's path. By default it is named after the folder.
	Kiln   string // The path of a clone of Kiln, or a git URL. By default, the clone that built this program.
	Bazel  bool
}

const (
	manifest = "model/model.cue"
	cloneDir = "third_party/kiln" // Where a git URL is cloned to.
)

// project is what the templates see.
type project struct {
	Module string
	Name   string // For Bazel's module.
	Kiln   string // The clone's path, absolute or from the project.
	Inside string // The same without "./", if the project holds the clone.
	Cloned bool
	Bazel  bool
	Deps   map[string]string // The versions of the Bazel modules that Kiln uses.
}

// Create writes a project in dir, and returns the paths that it made there. It overwrites nothing, and
// after an error it leaves nothing behind.
func Create(ctx context.Context, dir string, opts Options) (made []string, err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return nil, err
	}
	p := &project{Bazel: opts.Bazel, Name: plainName(filepath.Base(dir)), Cloned: isURL(opts.Kiln)}
	if p.Module, err = modulePath(opts.Module, p.Name); err != nil {
		return nil, err
	}
	if p.Cloned {
		p.Inside = cloneDir
	}
	if err := p.checkFree(dir); err != nil {
		return nil, err
	}
	// The project is put together elsewhere first, as generating reads the manifest from a disk.
	stage, err := os.MkdirTemp("", "kiln-init")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(stage) }()
	clone, err := findClone(ctx, opts.Kiln, filepath.Join(stage, cloneDir))
	if err != nil {
		return nil, err
	}
	if rel, err := filepath.Rel(dir, clone); !p.Cloned && err == nil && filepath.IsLocal(rel) {
		p.Inside = filepath.ToSlash(rel)
	}
	if p.Kiln = filepath.ToSlash(clone); p.Inside != "" {
		p.Kiln = "./" + p.Inside
	}
	if err := p.write(stage, clone); err != nil {
		return nil, err
	}
	return install(stage, dir, p.paths())
}

// NextSteps returns commands to try in a new project.
func NextSteps(opts Options) []string {
	if opts.Bazel {
		return []string{
			"bazel test //...     # build the engine, and check its outputs",
			"bazel run //:app     # run it from Go",
			"go generate ./...    # after you change " + manifest,
		}
	}
	return []string{
		"go tool kiln test " + manifest + "    # build the engine, and check its outputs",
		"go run .                             # run it from Go",
		"go generate ./...                    # after you change " + manifest,
	}
}

// rendered maps the files that come from templates to those templates.
func (p *project) rendered() map[string]string {
	files := map[string]string{"main.go": "main.go", manifest: "model.cue", "model/model.go": "model.go", ".gitignore": "gitignore"}
	if p.Bazel {
		maps.Copy(files, map[string]string{
			"MODULE.bazel": "MODULE.bazel", "BUILD.bazel": "BUILD.bazel", "model/BUILD.bazel": "model.BUILD.bazel", ".bazelrc": "bazelrc",
		})
		if p.Inside != "" {
			files[".bazelignore"] = "bazelignore"
		}
	}
	return files
}

// paths lists everything that the project consists of.
func (p *project) paths() []string {
	paths := slices.AppendSeq([]string{"go.mod", "go.sum", weightsFile, inputFile, referenceFile, "model/model_kiln.go"}, maps.Keys(p.rendered()))
	if p.Bazel {
		paths = append(paths, ".bazelversion")
	}
	if p.Cloned {
		paths = append(paths, cloneDir)
	}
	slices.Sort(paths)
	return paths
}

// optional reports whether the project works with the user's own file at path, which is then kept.
func optional(path string) bool { return path == ".gitignore" || path == ".bazelversion" }

// checkFree fails if dir holds anything that the project would overwrite or clash with.
func (p *project) checkFree(dir string) error {
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return fmt.Errorf("%s is a file, want a folder", dir)
	}
	clashes := slices.DeleteFunc(p.paths(), optional)
	if p.Bazel {
		clashes = append(clashes, "BUILD", "model/BUILD")
	}
	clashes = slices.DeleteFunc(clashes, func(path string) bool { return !exists(filepath.Join(dir, path)) })
	for _, pattern := range []string{"*.go", "model/*.go"} {
		found, _ := fs.Glob(os.DirFS(dir), pattern) // The patterns are well formed.
		clashes = append(clashes, found...)
	}
	if info, err := os.Stat(filepath.Join(dir, "model")); err == nil && !info.IsDir() {
		clashes = append(clashes, "model")
	}
	if len(clashes) == 0 {
		return nil
	}
	slices.Sort(clashes)
	return fmt.Errorf("%s already holds %s; nothing was written, name a new folder", dir, strings.Join(slices.Compact(clashes), ", "))
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// write fills the empty folder dir.
func (p *project) write(dir, clone string) error {
	files, err := sampleData()
	if err != nil {
		return err
	}
	if files["go.mod"], files["go.sum"], err = p.goModule(clone); err != nil {
		return err
	}
	if p.Bazel {
		if p.Deps, err = bazelDeps(clone); err != nil {
			return err
		}
		if version, err := os.ReadFile(filepath.Join(clone, ".bazelversion")); err == nil {
			files[".bazelversion"] = version
		}
	}
	parsed, err := template.New("").Option("missingkey=error").ParseFS(templates, "template/*.tmpl")
	if err != nil {
		return err
	}
	for path, name := range p.rendered() {
		var text bytes.Buffer
		if err := parsed.ExecuteTemplate(&text, name+".tmpl", p); err != nil {
			return err
		}
		files[path] = text.Bytes()
	}
	for path, data := range files {
		if err := atomicfile.WriteBytes(filepath.Join(dir, path), data); err != nil {
			return err
		}
	}
	return p.generate(dir)
}

// generate does what the project's go:generate line does.
func (p *project) generate(dir string) error {
	m, err := cue.Load(filepath.Join(dir, manifest), cue.Options{})
	if err != nil {
		return err
	}
	code, err := gen.Go(m, m.Package)
	if err != nil {
		return err
	}
	files := []gen.File{{Path: filepath.Join(dir, "model", gen.FileName(m)), Data: code}}
	if p.Bazel {
		more, _, err := bazel.Update(m)
		if err != nil {
			return err
		}
		files = append(files, more...)
	}
	return gen.Write(files)
}

// install copies paths from stage to dir. If that fails, it removes what it made.
func install(stage, dir string, paths []string) (made []string, err error) {
	var undo []string
	for _, path := range paths {
		from, to := filepath.Join(stage, path), filepath.Join(dir, path)
		if !exists(from) || optional(path) && exists(to) {
			continue
		}
		if exists(to) {
			err = fmt.Errorf("%s: %w", to, fs.ErrExist)
			break
		}
		top := to
		for !exists(filepath.Dir(top)) && top != filepath.Dir(top) {
			top = filepath.Dir(top)
		}
		undo, made = append(undo, top), append(made, path)
		if err = copyPath(from, to); err != nil {
			break
		}
	}
	if err == nil {
		return made, nil
	}
	for _, path := range undo {
		err = errors.Join(err, os.RemoveAll(path))
	}
	return nil, err
}

func copyPath(from, to string) error {
	if info, err := os.Stat(from); err == nil && info.IsDir() {
		return os.CopyFS(to, os.DirFS(from))
	}
	data, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return atomicfile.WriteBytes(to, data)
}
