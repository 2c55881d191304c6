//go:build !framewire_portable

package sock

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// sendfile and splice have no flag that keeps them from waiting for a socket. So each use
// first checks that nobody has put the socket into blocking mode.

var _ Direct = (*fdSocket)(nil)

func (s *fdSocket) SendFile(f File, offset int64, size int) (n int, full bool, err error) {
	if !isNonblocking(s.fd) {
		return 0, false, nil
	}
	for err = unix.EINTR; err == unix.EINTR; {
		n, err = unix.Sendfile(s.fd, f.fd, &offset, size)
	}
	switch err {
	case nil:
		return n, n > 0 && n < size, nil
	case unix.EAGAIN:
		return 0, true, nil
	case unix.EPIPE, unix.ECONNRESET:
		return 0, false, os.NewSyscallError("sendfile", err)
	}
	return 0, false, nil
}

func (s *fdSocket) ExpectMore() { s.writeFlags = unix.MSG_MORE }

// pipeSize is the most bytes in a Pipe. A larger one is no faster, and the kernel lets all
// the pipes of a user have only 64 MiB by default.
const pipeSize = 512 << 10

type pipe struct{ out, in int }

func (*fdSocket) NewPipe() Pipe {
	var ends [2]int
	if unix.Pipe2(ends[:], unix.O_CLOEXEC|unix.O_NONBLOCK) != nil {
		return nil
	}
	p := &pipe{out: ends[0], in: ends[1]}
	if _, err := unix.FcntlInt(uintptr(p.in), unix.F_SETPIPE_SZ, pipeSize); err != nil || p.out < firstFreeDescriptor {
		_ = p.Close()
		return nil
	}
	return p
}

func (p *pipe) Read(dst []byte) (int, error) {
	n, err := unix.Read(p.out, dst)
	return max(n, 0), os.NewSyscallError("read", err)
}

func (p *pipe) Close() error {
	_ = unix.Close(p.in)
	return unix.Close(p.out)
}

func (s *fdSocket) FillPipe(p Pipe) (int, error) {
	to, ok := p.(*pipe)
	if !ok || !isNonblocking(s.fd) {
		return 0, nil
	}
	n, _, err := splice(s.fd, to.in, pipeSize)
	return n, err
}

func (s *fdSocket) DrainPipe(p Pipe, size int) (n int, full bool, err error) {
	from, ok := p.(*pipe)
	if !ok || !isNonblocking(s.fd) {
		return 0, false, nil
	}
	n, full, err = splice(from.out, s.fd, size)
	s.thorough = s.thorough || err != nil
	return n, full || n > 0 && n < size, err
}

// splice never waits, so it skips the scheduler's bookkeeping as the calls in
// raw_linux.go do.
func splice(from, to, size int) (n int, wouldWait bool, err error) {
	moved, _, errno := syscall.RawSyscall6(unix.SYS_SPLICE, uintptr(from), 0, uintptr(to), 0, uintptr(size), unix.SPLICE_F_NONBLOCK)
	switch errno {
	case 0:
		return int(moved), false, nil
	case unix.EAGAIN, unix.EINTR:
		return 0, true, nil
	case unix.EINVAL, unix.ENOSYS, unix.EPERM, unix.EOPNOTSUPP, unix.ENOMEM: // a sandbox may forbid the call
		return 0, false, nil
	}
	return 0, false, os.NewSyscallError("splice", errno)
}

func (s *fdSocket) Watch() error {
	was := s.wantWritable
	s.wantWritable = true
	return s.poller.wantWritable(s, was)
}
