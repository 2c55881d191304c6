package sock

import (
	"os"
	"syscall"
)

// File is the engine's own handle of a file that it sends.
type File struct{ file *os.File }

// OpenFile returns a File that lasts whether or not f is closed.
func OpenFile(f *os.File) (File, error) {
	raw, err := f.SyscallConn()
	if err != nil {
		return File{}, err
	}
	var own syscall.Handle
	process, _ := syscall.GetCurrentProcess() // which cannot fail
	duplicate := func(h uintptr) {
		err = syscall.DuplicateHandle(process, syscall.Handle(h), process, &own, 0, false, syscall.DUPLICATE_SAME_ACCESS)
	}
	if raw.Control(duplicate) != nil {
		return File{}, os.ErrClosed
	}
	if err != nil {
		return File{}, os.NewSyscallError("DuplicateHandle", err)
	}
	return File{os.NewFile(uintptr(own), f.Name())}, nil
}

// ReadAt implements io.ReaderAt.
func (f File) ReadAt(p []byte, offset int64) (int, error) { return f.file.ReadAt(p, offset) }

// Close may wait for the disk.
func (f File) Close() { _ = f.file.Close() }
