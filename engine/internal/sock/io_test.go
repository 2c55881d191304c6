//go:build linux && !framewire_portable

package sock

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestSendAndRecvNeverWait(t *testing.T) {
	fds := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)) // in blocking mode
	from, to, p := fds[0], fds[1], make([]byte, 8)
	defer func() { _, _ = unix.Close(from), unix.Close(to) }()
	got := [...]int{recv(to, p), send(from, []byte("abcde"), 0), recv(to, p[:3]), recv(to, p[3:]), send(-1, p, 0)}
	if want := [...]int{-int(unix.EAGAIN), 5, 3, 2, -int(unix.EBADF)}; got != want || string(p[:5]) != "abcde" {
		t.Errorf("the results are %v and %q, want %v and abcde", got, p[:5], want)
	}
}

func TestUnixSocketTellsWhatItsPeerHasYetToTake(t *testing.T) {
	fds := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
	from, to, p := fds[0], fds[1], make([]byte, 100)
	defer func() { _, _ = unix.Close(from), unix.Close(to) }()
	send(from, p, 0)
	if _, untaken, atRisk := queued(from); untaken < len(p) || atRisk {
		t.Errorf("before the peer reads, %d bytes are untaken, and atRisk is %t", untaken, atRisk)
	}
	recv(to, p)
	if _, untaken, _ := queued(from); untaken != 0 {
		t.Errorf("after it has read, %d bytes are untaken", untaken)
	}
}

// The close is a raw call, so one that waited would stop the garbage collector too.
func TestCloseCancelsALingerTime(t *testing.T) {
	fd := must(unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
	defer func() { _ = unix.Close(fd) }()
	for _, seconds := range []int32{0, 60} { // zero asks for a reset, which does not wait
		if err := unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1, Linger: seconds}); err != nil {
			t.Fatal(err)
		}
		s := fdSocket{watch: watch{fd: must(duplicate(fd))}}
		s.Close(false)
		if got := must(unix.GetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER)); (got.Onoff != 0) != (seconds == 0) {
			t.Errorf("SO_LINGER of %d seconds was %v at the close", seconds, *got)
		}
	}
}

// BenchmarkRoundTrip is the case for the raw system calls in io_raw.go: it times
// a write and a read through them, in turn with package unix's.
func BenchmarkRoundTrip(b *testing.B) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		b.Fatal(err)
	}
	from, to, p := fds[0], fds[1], make([]byte, 40)
	defer func() { _, _ = unix.Close(from), unix.Close(to) }()
	ours := func() int {
		send(from, p, 0)
		return recv(to, p)
	}
	usual := func() int {
		_, _ = unix.Write(from, p)
		n, _ := unix.Read(to, p)
		return n
	}
	var spent [2]time.Duration
	for b.Loop() {
		for i, roundTrip := range [...]func() int{ours, usual} {
			start := time.Now()
			for range 100 {
				if n := roundTrip(); n != len(p) {
					b.Fatalf("read %d bytes of %d", n, len(p))
				}
			}
			spent[i] += time.Since(start)
		}
	}
	b.ReportMetric(float64(spent[1])/float64(spent[0]), "times-unix")
}
