package cue

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"cuelang.org/go/cue"
	"cuelang.org/go/cue/ast"
	"cuelang.org/go/cue/cuecontext"
	"cuelang.org/go/cue/parser"
	"cuelang.org/go/mod/modfile"
)

// Search is a set of files that need not exist: those whose path from Dir matches Pattern.
type Search struct {
	Dir     string
	Pattern string // As for [io/fs.Glob].
}

// Sources returns, as absolute paths, what can bear on the manifest at path, even one that does not load:
// its files, those of its imports, what they embed and the module's file, whether or not they exist, and the
// places where a new file would join them. It evaluates nothing, and so lists more than [Manifest.Sources].
func Sources(path string) (files []string, searches []Search) {
	abs, err := filepath.Abs(path)
	if err != nil {
		return []string{path}, nil
	}
	info, err := os.Stat(abs)
	isFolder := err == nil && info.IsDir()
	dir := abs
	if !isFolder {
		dir = filepath.Dir(abs)
	}
	f := finder{root: dir}
	if root, found := moduleRoot(dir); found {
		f.root = root
	}
	f.readModule()
	if isFolder {
		f.folder(abs)
	} else {
		f.file(abs)
	}
	return f.files, f.searches
}

// finder follows imports by the rules of CUE's loader, which stops at the first mistake and tells nothing of
// where it looked.
type finder struct {
	root, module string
	files        []string
	searches     []Search
}

func (f *finder) readModule() {
	path := filepath.Join(f.root, "cue.mod", "module.cue")
	f.files = append(f.files, path)
	if data, err := os.ReadFile(path); err == nil {
		if module, err := modfile.ParseLegacy(data, path); err == nil {
			f.module, _, _ = strings.Cut(module.Module, "@")
		}
	}
}

// folder adds a package, which takes in the files of the same package in the folders above it.
func (f *finder) folder(dir string) {
	for ; ; dir = filepath.Dir(dir) {
		search := Search{dir, "*.cue"}
		if slices.Contains(f.searches, search) {
			return
		}
		f.searches = append(f.searches, search)
		entries, _ := os.ReadDir(dir) // A folder that is not there yet is searched all the same.
		for _, entry := range entries {
			if name := entry.Name(); filepath.Ext(name) == ".cue" && name[0] != '.' && name[0] != '_' {
				f.file(filepath.Join(dir, name))
			}
		}
		if dir == f.root || dir == filepath.Dir(dir) {
			return
		}
	}
}

func (f *finder) file(path string) {
	if slices.Contains(f.files, path) {
		return
	}
	f.files = append(f.files, path)
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || filepath.Ext(path) != ".cue" {
		return
	}
	syntax, _ := parser.ParseFile(path, nil) // A file with mistakes is parsed as far as it can be.
	if syntax == nil {
		return
	}
	ast.Walk(syntax, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.ImportSpec:
			f.imported(ast.ParseImportPath(strings.Trim(n.Path.Value, `"`)).Path)
		case *ast.Attribute:
			f.embedded(filepath.Dir(path), n)
		}
		return true
	}, nil)
}

func (f *finder) imported(path string) {
	first, _, _ := strings.Cut(path, "/")
	if rest, ok := strings.CutPrefix(path+"/", f.module+"/"); ok && f.module != "" && filepath.IsLocal("./"+rest) {
		f.folder(filepath.Join(f.root, filepath.FromSlash(rest)))
	} else if strings.Contains(first, ".") && !slices.Contains(builtinPackages(), path) && filepath.IsLocal(path) {
		for _, vendor := range []string{"gen", "pkg", "usr"} {
			f.folder(filepath.Join(f.root, "cue.mod", vendor, filepath.FromSlash(path)))
		}
	}
}

func (f *finder) embedded(dir string, attr *ast.Attribute) {
	if key, _ := attr.Split(); key != "embed" {
		return
	}
	// CUE offers its parser of attributes only on a value.
	args := cuecontext.New().CompileString("x: _ @arg" + strings.TrimPrefix(attr.Text, "@embed")).LookupPath(cue.ParsePath("x")).Attribute("arg")
	if name, ok, _ := args.Lookup(0, "file"); ok {
		f.files = append(f.files, filepath.Join(dir, filepath.FromSlash(name)))
	}
	if pattern, ok, _ := args.Lookup(0, "glob"); ok {
		f.searches = append(f.searches, Search{dir, pattern})
	}
}
