package atomicfile

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantContent(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s holds %.20q (%v), want %q", path, got, err, want)
	}
}

func TestFailureLeavesTheOldFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "folder", "file")
	must(t, WriteBytes(path, []byte("old")))
	failure := errors.New("failure")
	err := Write(path, func(w io.Writer) error {
		_, err := w.Write(make([]byte, 3<<20))
		must(t, err)
		wantContent(t, path, "old")
		return failure
	})
	if !errors.Is(err, failure) {
		t.Errorf("got %v", err)
	}
	wantContent(t, path, "old")
	if files, _ := os.ReadDir(filepath.Dir(path)); len(files) != 1 {
		t.Errorf("the folder holds %v", files)
	}
}

func TestEqualContentIsNotRewritten(t *testing.T) {
	path, past := filepath.Join(t.TempDir(), "file"), time.Unix(1e9, 0)
	must(t, WriteBytes(path, []byte("one")))
	must(t, os.Chtimes(path, past, past))
	must(t, WriteBytes(path, []byte("one")))
	if info, err := os.Stat(path); err != nil || !info.ModTime().Equal(past) {
		t.Errorf("the file was touched (%v)", err)
	}
	must(t, WriteBytes(path, []byte("two")))
	wantContent(t, path, "two")
}

func TestFolderIsRefused(t *testing.T) {
	if WriteBytes(t.TempDir(), []byte("x")) == nil {
		t.Error("a folder was replaced")
	}
}

func TestLinksAndPermissionsAreKept(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs symbolic links and Unix permissions")
	}
	t.Chdir(t.TempDir())
	must(t, os.MkdirAll("a/b", 0o777))
	must(t, os.Symlink("a/b", "folder"))
	must(t, os.Symlink("../target", "a/b/link"))
	must(t, WriteBytes("folder/link", []byte("made")))
	wantContent(t, "a/target", "made")

	must(t, os.Chmod("a/target", 0o600))
	must(t, WriteBytes("folder/link", []byte("replaced")))
	wantContent(t, "a/target", "replaced")
	if info, err := os.Stat("a/target"); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the permissions changed (%v)", err)
	}

	must(t, os.Symlink("loop", "loop"))
	if WriteBytes("loop", nil) == nil {
		t.Error("a link to itself was written")
	}
}
