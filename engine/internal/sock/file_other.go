//go:build !unix && !windows

package sock

import (
	"errors"
	"os"
)

// File cannot be had on a system without descriptors to duplicate.
type File struct{}

// OpenFile fails.
func OpenFile(*os.File) (File, error) { return File{}, errors.ErrUnsupported }

// ReadAt fails.
func (File) ReadAt([]byte, int64) (int, error) { return 0, errors.ErrUnsupported }

// Close has nothing to free.
func (File) Close() {}
