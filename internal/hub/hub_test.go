package hub

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const content = "1\nw 1 3f800000\n"

var pinned = File{Repo: "me/model", File: "sub/my weights.wts", SHA256: fmt.Sprintf("%X", sha256.Sum256([]byte(content)))}

// serve makes handler the hub, with an empty cache.
func serve(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	t.Setenv("HF_ENDPOINT", server.URL+"/")
	t.Setenv("HF_TOKEN", "test-token")
	t.Setenv("KILN_CACHE", t.TempDir())
	return server
}

func text(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) }
}

func fetch(t *testing.T, progress func(done, total int64)) string {
	t.Helper()
	path, err := Fetch(t.Context(), pinned, progress)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile(path); string(got) != content {
		t.Fatalf("got %q, %v", got, err)
	}
	return path
}

func TestURL(t *testing.T) {
	t.Setenv("HF_ENDPOINT", "")
	f := File{Repo: "me/model", File: "a/b #1.wts", Revision: "refs/pr/1"}
	if got, want := f.URL(), "https://huggingface.co/me/model/resolve/refs%2Fpr%2F1/a/b%20%231.wts"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCachedFileNeedsNoServer(t *testing.T) {
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/me/model/resolve/main/sub/my weights.wts" || r.Header.Get("Authorization") != "Bearer test-token" {
			t.Errorf("got a request for %s with %v", r.URL, r.Header)
		}
		text(content)(w, r)
	})
	var last [2]int64
	fetch(t, func(done, total int64) { last = [2]int64{done, total} })
	if size := int64(len(content)); last != [2]int64{size, size} {
		t.Errorf("progress ended at %v", last)
	}
	server.Close()
	fetch(t, nil)
}

func TestDamagedCopyIsReplaced(t *testing.T) {
	serve(t, text(content))
	if err := os.WriteFile(fetch(t, nil), []byte("damaged"), 0o666); err != nil {
		t.Fatal(err)
	}
	fetch(t, nil)
}

func TestTokenStaysWithTheHub(t *testing.T) {
	storage := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "" {
			t.Error("the token followed a redirect")
		}
		text(content)(w, r)
	})
	serve(t, http.RedirectHandler(storage.URL, http.StatusFound).ServeHTTP)
	fetch(t, nil)
}

func TestFailureNamesTheCauseAndCachesNothing(t *testing.T) {
	for want, handler := range map[string]http.HandlerFunc{
		"the file has changed": text("1\nw 1 40000000\n"),
		"an HTML page":         text("<html>Sign in"),
		"404 Not Found":        http.NotFound,
		"set HF_TOKEN":         func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) },
		"stopped after 3 bytes": func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Length", "99")
			text("abc")(w, r)
		},
	} {
		serve(t, handler)
		if _, err := Fetch(t.Context(), pinned, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if left, _ := os.ReadDir(filepath.Join(os.Getenv("KILN_CACHE"), "sha256")); len(left) > 0 {
			t.Errorf("%s: the cache holds %v", want, left)
		}
	}
}

func TestSilentServerIsGivenUp(t *testing.T) {
	defer func(old time.Duration) { patience = old }(patience)
	patience = 20 * time.Millisecond
	serve(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	if _, err := Fetch(t.Context(), pinned, nil); err == nil || !strings.Contains(err.Error(), "sent nothing") {
		t.Errorf("got %v", err)
	}
}

func TestCheck(t *testing.T) {
	for want, f := range map[string]File{
		"repository": {Repo: "https://huggingface.co/me/model", File: "w", SHA256: pinned.SHA256},
		"file":       {Repo: "me/model", File: "../w", SHA256: pinned.SHA256},
		"revision":   {Repo: "me/model", File: "w", Revision: "..", SHA256: pinned.SHA256},
		"sha256":     {Repo: "me/model", File: "w", SHA256: "abcd"},
	} {
		if err := f.Check(); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want an error about the %s", err, want)
		}
	}
}
