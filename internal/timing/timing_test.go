package timing

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"
)

func key(signature string) Key { return Key{Machine{"epyc", "avx2", 2, 1}, signature, 3} }

func readFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func tempFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "kiln.timings")
	if err := os.WriteFile(path, []byte(content), 0o666); err != nil {
		t.Fatal(err)
	}
	return path
}

func add(t *testing.T, s *Store, signature string, times Times) {
	if err := s.Add(key(signature), times); err != nil {
		t.Error(err)
	}
}

func quietly(t *testing.T, path string) *Store {
	return Open(path, func(notice string) { t.Errorf("notice: %s", notice) })
}

func TestStoredVersion1(t *testing.T) {
	text := readFile(t, "testdata/v1.timings")
	for name, variant := range map[string]string{
		"as written":       text,
		"from Windows":     byteOrderMark + strings.ReplaceAll(text, "\n", "\r\n"),
		"lone returns":     strings.ReplaceAll(text, "\n", "\r"),
		"blank lines":      "\n" + strings.ReplaceAll(text, "\n", " \n\n"),
		"no final newline": strings.TrimSpace(text),
		"joined":           text + header + "\nepyc\tavx2\tthreads=2\trev=1\tdense 8x4\tlevel=3\tgemm=9us\n",
	} {
		c := quietly(t, tempFile(t, variant))
		if diff := cmp.Diff(Times{"direct": 120500, "winograd": 88250}, c.Get(key("conv 3x3 c=8"))); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
		if diff := cmp.Diff(text, string(c.Bytes())); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestLevelsHaveLinesOfTheirOwn(t *testing.T) {
	const start = "epyc\tavx2\tthreads=2\trev=1\ts\t"
	const sound = start + "level=1\ta=1us\n" + start + "level=5\ta=2us\n"
	c, damage, err := Parse([]byte(header + "\n" + start + "level=0\ta=1us\n" + start + "level=6\ta=1us\n" + start + "a=1us\tb=1us\n" + sound))
	if err != nil || len(damage) != 3 || string(c.Bytes()) != header+"\n"+sound {
		t.Errorf("got %q, %v and %v", c.Bytes(), damage, err)
	}
}

func TestMemoryAgreesWithTheFile(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var c Cache
		d := time.Duration(rapid.Int64Range(0, int64(maxTime)).Draw(t, "time"))
		if err := c.Add(key("s"), Times{"a=b c": d}); err != nil {
			t.Fatal(err)
		}
		read, damage, err := Parse(c.Bytes())
		if err != nil || damage != nil || !cmp.Equal(c.entries, read.entries) || (c.Get(key("s"))["a=b c"]-d).Abs() > d/2000 {
			t.Fatalf("%v became %q: %v, %v", d, c.Bytes(), damage, err)
		}
	})
}

func TestFastest(t *testing.T) {
	s := quietly(t, "")
	add(t, s, "s", Times{"a": 1000010, "b": 1000020, "c": 2000000, "gone": 1})
	if best, _ := s.Get(key("s")).Fastest([]string{"new", "c", "b", "a"}); best != "b" {
		t.Errorf("got %q, want b, the first of two that round to the same time", best)
	}
	if best, ok := s.Get(key("s")).Fastest([]string{"new"}); ok {
		t.Errorf("got %q, which was never timed", best)
	}
}

func TestConcurrentSavesLoseNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	path := filepath.Join(dir, "kiln.timings")
	var stores [8]*Store
	for i := range stores {
		stores[i] = quietly(t, path)
	}
	var wg sync.WaitGroup
	for i, s := range stores {
		wg.Go(func() {
			add(t, s, "common", Times{"a": time.Duration(i + 1)})
			for j := range 4 {
				add(t, s, fmt.Sprint(i, j), Times{"a": 1})
				s.Save()
			}
		})
	}
	wg.Wait()
	final := quietly(t, path)
	if got := len(final.Keys()); got != 8*4+1 {
		t.Errorf("got %d entries, want 33", got)
	}
	for i, s := range stores {
		if diff := cmp.Diff(final.Get(key("common")), s.Get(key("common"))); diff != "" {
			t.Errorf("store %d disagrees with the file: %s", i, diff)
		}
	}
	if files, _ := os.ReadDir(dir); len(files) != 1 {
		t.Errorf("the folder holds %v", files)
	}
}

func TestLockByNameExcludes(t *testing.T) {
	for _, name := range []string{"XDG_CACHE_HOME", "HOME", "LocalAppData"} {
		t.Setenv(name, t.TempDir())
	}
	counter := tempFile(t, "")
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			unlock, err := lockByName(filepath.Dir(counter))
			if err != nil {
				t.Error(err)
				return
			}
			data, _ := os.ReadFile(counter)
			time.Sleep(time.Millisecond)
			if err := os.WriteFile(counter, append(data, 'x'), 0o666); err != nil || unlock() != nil {
				t.Error("could not write or unlock: ", err)
			}
		})
	}
	wg.Wait()
	if got := readFile(t, counter); len(got) != 8 {
		t.Errorf("%d of 8 updates survived", len(got))
	}
}

func TestForeignFileIsLeftAlone(t *testing.T) {
	for _, content := range []string{"my notes\n", strings.Repeat("\x00", 1<<17), title + "2\nnew\n"} {
		var notices []string
		path := tempFile(t, content)
		s := Open(path, func(notice string) { notices = append(notices, notice) })
		add(t, s, "s", Times{"a": 1})
		s.Save()
		if readFile(t, path) != content || len(notices) != 1 || s.Get(key("s")) == nil {
			t.Errorf("%.20q: the file changed, or the notices are %q", content, notices)
		}
	}
}

func TestDamagedFileIsKept(t *testing.T) {
	var notices []string
	content := readFile(t, "testdata/v1.timings") + "<<<<<<< HEAD\nepyc\tavx2\tthreads=2\trev=1\tcut\tlevel=3\tgemm=12"
	path := tempFile(t, content)
	s := Open(path, func(notice string) { notices = append(notices, notice) })
	if s.Save(); readFile(t, path) != content || len(notices) != 1 || !strings.Contains(notices[0], "line 6") {
		t.Fatalf("with nothing to add, the file changed, or the notices are %q", notices)
	}
	add(t, s, "s", Times{"a": 1})
	s.Save()
	backups, _ := filepath.Glob(path + ".damaged-*")
	if len(backups) != 1 || readFile(t, backups[0]) != content || !strings.Contains(notices[1], backups[0]) {
		t.Errorf("got copies %q and notices %q", backups, notices)
	}
	if keys := quietly(t, path).Keys(); len(keys) != 4 {
		t.Errorf("got %v, want the 3 sound entries and the new one", keys)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(readFile(f, "testdata/v1.timings")))
	f.Add([]byte(header + "\na\tb\tthreads=1\trev=0\ts\tlevel=1\tt=-1us\tu=1e99us\t=\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, _, err := Parse(data)
		if err != nil {
			return
		}
		again, damage, err := Parse(c.Bytes())
		if err != nil || damage != nil || !bytes.Equal(again.Bytes(), c.Bytes()) {
			t.Errorf("%q does not read back: %v, %v", c.Bytes(), damage, err)
		}
	})
}
