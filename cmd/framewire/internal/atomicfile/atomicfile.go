// Package atomicfile replaces files so that a reader finds the old content or
// the new, and never a part.
package atomicfile

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Check reports why Write would fail to create path, before costly work is done.
// It changes nothing.
func Check(path string) error {
	target, old := resolve(path)
	if old != nil && old.IsDir() {
		return fmt.Errorf("cannot write %s: it is a directory", path)
	}
	if old != nil && !old.Mode().IsRegular() {
		return nil
	}
	f, err := createBeside(target)
	if err != nil {
		return err
	}
	return cmp.Or(f.Close(), os.Remove(f.Name()))
}

// Write makes path hold what content writes, or else leaves it as it was. It
// follows a symbolic link, keeps the permissions of a file that exists, and
// writes straight to what cannot be replaced, such as a pipe.
func Write(path string, content func(io.Writer) error) error {
	target, old := resolve(path)
	if old != nil && !old.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return cmp.Or(content(f), f.Close())
	}
	f, err := createBeside(target)
	if err != nil {
		return err
	}
	if old != nil {
		_ = f.Chmod(old.Mode().Perm()) // some file systems have no modes
	}
	buffered := bufio.NewWriter(f)
	if err = cmp.Or(content(buffered), buffered.Flush(), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), target)
	}
	if err != nil {
		_ = os.Remove(f.Name())
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return nil
}

// resolve returns the file that path leads to, and nil if there is none yet.
func resolve(path string) (string, fs.FileInfo) {
	info, err := os.Stat(path)
	if err != nil {
		return path, nil
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	return path, info
}

func createBeside(path string) (*os.File, error) {
	name := filepath.Join(filepath.Dir(path), ".framewire-"+rand.Text()[:10]+".tmp")
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("cannot write %s: %w", path, e.Err)
	}
	return f, err
}
