//go:build unix

package sock

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// File is the engine's own descriptor of a file that it sends.
type File struct{ fd int }

// OpenFile returns a File that lasts whether or not f is closed.
func OpenFile(f *os.File) (file File, err error) {
	raw, err := f.SyscallConn()
	if err != nil {
		return file, err
	}
	if raw.Control(func(fd uintptr) { file.fd, err = duplicate(int(fd)) }) != nil {
		return file, os.ErrClosed
	}
	return file, err
}

// ReadAt reads once, and so may leave part of p empty. At the end of the file it
// returns io.EOF.
func (f File) ReadAt(p []byte, offset int64) (int, error) {
	for {
		switch n, err := unix.Pread(f.fd, p, offset); {
		case err == nil && n == 0 && len(p) > 0:
			return 0, io.EOF
		case !errors.Is(err, unix.EINTR):
			return max(n, 0), os.NewSyscallError("pread", err)
		}
	}
}

// Close may wait for the disk.
func (f File) Close() { _ = unix.Close(f.fd) }

// firstFreeDescriptor follows the numbers of the standard streams.
const firstFreeDescriptor = 3

// duplicate never returns the number of a standard stream that the program has
// closed. Stray output could reach the peer, and kqueue loops reserve number 0.
func duplicate(fd int) (int, error) {
	dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, firstFreeDescriptor)
	return dup, os.NewSyscallError("dup", err)
}
