// Package atomicfile writes files so that a reader, a kill or a full disk meets the old content or the new.
package atomicfile

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Write creates path's folder if need be, lets write fill a temporary file there, and renames it to path.
// A symbolic link is followed and permissions are kept. A device or a pipe is written in place.
func Write(path string, write func(io.Writer) error) error {
	err := replace(path, write)
	if e, ok := errors.AsType[*fs.PathError](err); ok && filepath.Ext(e.Path) == ".tmp" {
		return fmt.Errorf("write %s: %w", path, e.Err)
	}
	return err
}

// WriteBytes is Write for content in memory. It leaves a file that already holds data untouched.
func WriteBytes(path string, data []byte) error {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() && info.Size() == int64(len(data)) {
		if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
			return nil
		}
	}
	return Write(path, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

func replace(path string, write func(io.Writer) error) error {
	old, statErr := os.Stat(path)
	if statErr == nil && !old.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(fill(f, write), f.Close())
	}
	path, err := follow(path)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	temp := filepath.Join(filepath.Dir(path), ".kiln-"+rand.Text()+".tmp")
	f, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(temp) }() // Nothing is left to remove after the rename.
	if err = fill(f, write); err == nil && statErr == nil {
		err = f.Chmod(old.Mode().Perm())
	}
	if err == nil {
		err = f.Sync()
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	return os.Rename(temp, path)
}

// follow returns the file that path stands for, even if a link names one that does not exist yet.
func follow(path string) (string, error) {
	for next, hops := path, 0; hops < 40; hops++ {
		dir, name := filepath.Split(next)
		// A ".." in a link counts from the folder that really holds it.
		if resolved, err := filepath.EvalSymlinks(dir + "."); err == nil {
			next = filepath.Join(resolved, name)
		}
		target, err := os.Readlink(next)
		if err != nil {
			return next, nil
		}
		if !filepath.IsAbs(target) {
			target = filepath.Dir(next) + string(filepath.Separator) + target
		}
		next = target
	}
	return "", fmt.Errorf("write %s: too many levels of symbolic links", path)
}

func fill(f *os.File, write func(io.Writer) error) error {
	w := bufio.NewWriterSize(f, 1<<20)
	if err := write(w); err != nil {
		return err
	}
	return w.Flush()
}
