package hub

import (
	"bufio"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/kiln-engine/kiln/internal/atomicfile"
	"github.com/kiln-engine/kiln/internal/sniff"
)

// patience bounds a silence, not the download, which may rightly take hours.
var patience = time.Minute

var client = &http.Client{CheckRedirect: func(next *http.Request, via []*http.Request) error {
	if len(via) >= 10 {
		return errors.New("too many redirects")
	}
	// Large files are served from storage elsewhere, which must not see the token.
	if first := via[0].URL; next.URL.Host != first.Host || next.URL.Scheme != first.Scheme {
		next.Header.Del("Authorization")
	}
	return nil
}}

// download puts f at path, unless its content is not the pinned one.
func download(ctx context.Context, f File, path string, progress func(done, total int64)) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stall := time.AfterFunc(patience, func() { cancel(fmt.Errorf("the server sent nothing for %v", patience)) })
	defer stall.Stop()
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = context.Cause(ctx)
		}
	}()

	response, err := get(ctx, f)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	body := bufio.NewReaderSize(response.Body, 1<<18)
	return atomicfile.Write(path, func(w io.Writer) error {
		var (
			head []byte
			done int64
		)
		hash := sha256.New()
		_, err := io.Copy(io.MultiWriter(w, hash, observer(func(p []byte) {
			stall.Reset(patience)
			head = append(head, p[:min(len(p), sniff.HeadSize-len(head))]...)
			if done += int64(len(p)); progress != nil {
				progress(done, response.ContentLength)
			}
		})), body)
		if err != nil {
			return fmt.Errorf("stopped after %d bytes: %w", done, err)
		}
		if got := hex.EncodeToString(hash.Sum(nil)); got != f.SHA256 {
			return mismatch(got, f.SHA256, head)
		}
		return nil
	})
}

func get(ctx context.Context, f File) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, f.URL(), nil)
	if err != nil || request.URL.Scheme != "http" && request.URL.Scheme != "https" {
		return nil, errors.New("HF_ENDPOINT is not an http:// or https:// address")
	}
	request.Header.Set("User-Agent", "kiln")
	if token := strings.TrimSpace(os.Getenv("HF_TOKEN")); token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := client.Do(request)
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = e.Err // The address may be a signed one, from a redirect.
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot be reached: %w", request.URL.Host, err)
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	_ = response.Body.Close()
	advice := ""
	switch response.StatusCode {
	case http.StatusUnauthorized, http.StatusForbidden:
		advice = "; check the repository's name and, if it is private or gated, set HF_TOKEN to a token that may read it"
	case http.StatusNotFound:
		advice = "; check the repository, the revision and the file's name"
	}
	return nil, fmt.Errorf("%s answered %s%s", request.URL.Redacted(), response.Status, advice)
}

func mismatch(got, want string, head []byte) error {
	cause := "the pin is wrong, or the file has changed"
	if is := sniff.Describe(head); is != "" && !sniff.IsSafetensors(head) && !sniff.IsWTS(head) && !sniff.IsZip(head) {
		cause = "what arrived is " + is
	}
	return fmt.Errorf("SHA-256 is %s, want %s: %s", got, want, cause)
}

// observer is a writer that only looks.
type observer func([]byte)

func (o observer) Write(p []byte) (int, error) {
	o(p)
	return len(p), nil
}
