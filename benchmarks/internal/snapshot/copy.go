package snapshot

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// An ignored file or directory is copied only if it is within these limits.
const (
	maxIgnoredBytes = 64 << 20
	maxIgnoredFiles = 5000
)

// copier copies a working tree.
type copier struct {
	scratch string // never copied, should it lie inside the repository
	skipped []string
}

// workingTree copies the files of the repository at top into newRoot.
//
// Files that git ignores may still be needed: generated code, embedded assets,
// downloaded test data. No revision has them, so oldRoot gets them too.
func (c *copier) workingTree(ctx context.Context, top, oldRoot, newRoot string) error {
	files, err := git(ctx, top, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(newRoot, 0o700); err != nil {
		return err
	}
	for _, path := range slices.Compact(paths(files)) { // a file in conflict is listed thrice
		from := filepath.Join(top, path)
		if info, statErr := os.Lstat(from); statErr == nil && info.IsDir() && isRepository(from) {
			err = c.workingTree(ctx, from, filepath.Join(oldRoot, path), filepath.Join(newRoot, path))
		} else {
			err = c.file(from, filepath.Join(newRoot, path))
		}
		if err := errors.Join(err, ctx.Err()); err != nil {
			return err
		}
	}

	ignored, err := git(ctx, top, "ls-files", "-z", "--others", "--ignored", "--exclude-standard", "--directory")
	if err != nil {
		return err
	}
	for _, path := range paths(ignored) {
		roots := []string{newRoot, oldRoot}
		switch base := filepath.Base(path); {
		case strings.HasPrefix(base, ".") && strings.HasSuffix(path, "/"):
			continue // the caches of editors and tools
		case base == "vendor":
			roots = roots[:1] // it fits one go.mod only
		}
		if err := c.ignored(top, path, roots); err != nil {
			return err
		}
	}
	return nil
}

// ignored copies an ignored file or directory into each root that lacks it.
func (c *copier) ignored(top, path string, roots []string) error {
	var files []string
	var size int64
	_ = filepath.WalkDir(filepath.Join(top, path), func(file string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return nil // what cannot be read here cannot be read by a benchmark either
		}
		if info, err := entry.Info(); err == nil {
			files, size = append(files, file), size+info.Size()
		}
		if size > maxIgnoredBytes || len(files) > maxIgnoredFiles {
			files, c.skipped = nil, append(c.skipped, path)
			return fs.SkipAll
		}
		return nil
	})
	for _, file := range files {
		for _, root := range roots {
			// The revision may have a file where the working tree has a directory.
			err := c.file(file, root+strings.TrimPrefix(file, top))
			if err != nil && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, syscall.ENOTDIR) {
				return err
			}
		}
	}
	return nil
}

// file copies a regular file or a symbolic link, unless to exists. Anything else
// is passed over, as is a file that git knows and the user has deleted.
func (c *copier) file(from, to string) error {
	info, err := os.Lstat(from)
	switch {
	case errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || exists(to) || inside(c.scratch, from):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular() && info.Mode()&fs.ModeSymlink == 0:
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(to), 0o700); err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		target, err := os.Readlink(from)
		if err != nil {
			return err
		}
		return os.Symlink(target, to)
	}
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	dest, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, info.Mode().Perm()|0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(dest, source)
	return errors.Join(err, dest.Close())
}

// inside reports whether path is dir or lies below it.
func inside(dir, path string) bool {
	rel, err := filepath.Rel(dir, path)
	return err == nil && filepath.IsLocal(rel)
}
