//go:build unix

package engine_test

import (
	"bytes"
	"errors"
	"io"
	"math"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/sim"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// fileOf returns an open file, and fails the test if a copy of its descriptor outlives
// the servers that are started later.
func fileOf(t *testing.T, content []byte) *os.File {
	t.Helper()
	f, err := os.Create(filepath.Join(t.TempDir(), "file"))
	check(t, err)
	_, err = f.WriteAt(content, 0)
	check(t, err)
	t.Cleanup(func() {
		_ = f.Close()
		if n := descriptorsOf(t, f); n > 0 {
			t.Errorf("the file still has %d descriptors", n)
		}
	})
	return f
}

// hollowFile returns a file of zeros that takes no room on the disk.
func hollowFile(t *testing.T, size int64) *os.File {
	t.Helper()
	f := fileOf(t, nil)
	check(t, f.Truncate(size))
	return f
}

func descriptorsOf(t *testing.T, f *os.File) (n int) {
	var want, got syscall.Stat_t
	check(t, syscall.Stat(f.Name(), &want))
	entries, err := os.ReadDir("/dev/fd")
	check(t, err)
	for _, entry := range entries {
		if fd, _ := strconv.Atoi(entry.Name()); syscall.Fstat(fd, &got) == nil && got.Dev == want.Dev && got.Ino == want.Ino {
			n++
		}
	}
	return n
}

// A fileSender sends the first bytes of a file behind a head.
type fileSender func(c *frameConn, head *frame, f *os.File, size int64) error

func bySendFile(c *frameConn, head *frame, f *os.File, size int64) error {
	return c.SendFile(head, f, 0, size)
}

func bySendReader(c *frameConn, head *frame, f *os.File, size int64) error {
	return c.SendReader(head, io.NewSectionReader(f, 0, size))
}

var fileSenders = map[string]fileSender{"SendFile": bySendFile, "SendReader": bySendReader}

func eachFileSender(t *testing.T, test func(*testing.T, fileSender)) {
	for name, send := range fileSenders {
		t.Run(name, func(t *testing.T) { test(t, send) })
	}
}

// closeCounter is a reader that counts the calls to Close.
type closeCounter struct {
	io.Reader
	closes atomic.Int32
}

func (r *closeCounter) Close() error {
	r.closes.Add(1)
	if closer, ok := r.Reader.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// wantBroken reads to the end of the stream, which must be a reset where the transport has one.
func (u *subject) wantBroken(p remote) {
	u.t.Helper()
	if _, err := io.Copy(io.Discard, p.in); u.v.resets && !errors.Is(err, syscall.ECONNRESET) || errors.Is(err, os.ErrDeadlineExceeded) {
		u.t.Fatalf("the stream ended with %v, want a reset", err)
	}
}

func TestSendFileSendsEachRangeInItsPlace(t *testing.T) {
	const size = 300_007
	content := noise[:size]
	ranges := [][2]int64{{0, size}, {1, 1}, {0, 0}, {4095, 70_000}, {size - 1, 1}, {size, 0}, {5, 16 * kib}, {7, 64*kib + 1}}
	each(t, func(t *testing.T, v variant) {
		f := fileOf(t, content)
		_, err := f.Seek(17, io.SeekStart)
		check(t, err)
		var want []byte
		for _, r := range ranges {
			part := content[r[0]:][:r[1]]
			want = slices.Concat(want, frames([]byte("head")), part, part[:len(part)/10], frames([]byte("tail")))
		}
		sendAll := func(c *frameConn, _ *frame) (err error) {
			for _, r := range ranges {
				err = errors.Join(err, c.SendFile(text("head"), f, r[0], r[1]), c.SendFile(nil, f, r[0], r[1]/10), c.Send(text("tail")))
			}
			return err
		}
		u := v.start(t, &frameServer{OnMessage: sendAll})
		c, p := u.connect()
		p.say("go")
		p.wantBytes(string(want))
		check(t, sendAll(c, nil))
		if at, err := f.Seek(0, io.SeekCurrent); at != 17 {
			t.Errorf("the file's position is %d: %v", at, err)
		}
		check(t, errors.Join(f.Close(), c.CloseWrite()))
		p.wantBytes(string(want))
		if v.halfCloses {
			p.wantEOF()
		}
		testenv.Eventually(t, "the file to be closed", func() bool { return descriptorsOf(t, f) == 0 && c.Unsent() == 0 })
		if v.tls != engineTLS {
			u.awaitStats("the bytes to be counted", func(st engine.Stats) bool { return st.BytesOut == 2*uint64(len(want)) })
		}
	}, func(v variant) bool { return v.mode == onLoop && !v.client || v.name == "tcp" })
}

func TestSendFileReachesBeyondFourGibibytes(t *testing.T) {
	const far = 5 << 30
	each(t, func(t *testing.T, v variant) {
		f := hollowFile(t, far)
		_, err := f.WriteAt(noise[:100_000], far)
		check(t, err)
		c, p := v.start(t, &frameServer{}).connect()
		check(t, c.SendFile(nil, f, far, 100_000))
		p.wantBytes(string(noise[:100_000]))

		check(t, c.SendFile(nil, f, 0, far))
		check(t, c.Send(text("a file takes no room in the queue")))
		if settle(t, c); c.Unsent() > far+100 || c.Unsent() < far-32*mib {
			t.Errorf("%d bytes are unsent", c.Unsent())
		}
	}, mainTransports, servers, in(onLoop))
}

func TestSendReaderSendsWhatAnyReaderGives(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{})
		c, p := u.connect()
		hesitant := func(r io.Reader) io.Reader {
			calls := 0
			return readerFunc(func(p []byte) (int, error) {
				if calls++; calls%4 != 0 {
					return 0, nil
				}
				return r.Read(p[:1])
			})
		}
		var readers []*closeCounter
		var want []byte
		for size, wrap := range map[int]func(io.Reader) io.Reader{
			0: iotest.HalfReader, 300: iotest.OneByteReader, 301: hesitant, 70_000: iotest.DataErrReader, 300_000: iotest.HalfReader,
		} {
			r := &closeCounter{Reader: wrap(bytes.NewReader(noise[:size]))}
			check(t, errors.Join(c.SendReader(text("head"), r), c.Send(text("tail"))))
			readers, want = append(readers, r), slices.Concat(want, frames([]byte("head")), noise[:size], frames([]byte("tail")))
		}
		p.wantBytes(string(want))
		p.roundTrip()
		testenv.Eventually(t, "each reader to be closed once", func() bool {
			return !slices.ContainsFunc(readers, func(r *closeCounter) bool { return r.closes.Load() != 1 })
		})
	}, mainTransports, in(onLoop))
}

func TestNothingComesBetweenAHeadAndItsBytes(t *testing.T) {
	const rounds, size = 40, 20_000
	each(t, func(t *testing.T, v variant) {
		for _, stateless := range []bool{true, false} {
			f := fileOf(t, noise[:size])
			var topics frameTopics
			c, p := v.start(t, &frameServer{Protocol: tallied(framed, new(atomic.Int32), stateless)}).connect()
			mustJoin(t, &topics, "news", c)
			var results []<-chan error
			for _, send := range []func() error{
				func() error { return bySendFile(c, text("head"), f, size) },
				func() error { return bySendReader(c, text("head"), f, size) },
				func() error { return c.Send(text("other")) },
				func() error { _, err := topics.Publish("news", text("other")); return err },
			} {
				results = append(results, inBackground(func() (err error) {
					for range rounds {
						err = errors.Join(err, send())
						runtime.Gosched()
					}
					return err
				}))
			}
			for range rounds * len(results) {
				switch payload, err := p.next(); string(payload) {
				case "head":
					p.wantBytes(string(noise[:size]))
				case "other":
				default:
					t.Fatalf("got %.20q, %v", payload, err)
				}
			}
			for _, result := range results {
				check(t, <-result)
			}
		}
	}, mainTransports, servers, in(onLoop))
}

func TestRefusedFileLeavesTheConnectionAsItWas(t *testing.T) {
	f, closed := fileOf(t, noise[:100]), fileOf(t, nil)
	check(t, closed.Close())
	v := startVirtual(t, &frameServer{Protocol: faulty()})
	l, r := v.connect(prompt), &closeCounter{Reader: strings.NewReader("never")}
	for name, err := range map[string]error{
		"no file":           l.SendFile(text("head"), nil, 0, 1),
		"a closed file":     l.SendFile(text("head"), closed, 0, 1),
		"a negative offset": l.SendFile(text("head"), f, -1, 1),
		"a negative size":   l.SendFile(text("head"), f, 0, -1),
		"an overflow":       l.SendFile(text("head"), f, 2, math.MaxInt64),
		"a bad head":        l.SendFile(text("fail in Encode"), f, 0, 1),
		"no reader":         l.SendReader(text("head"), nil),
		"a reader's head":   l.SendReader(text("fail in Encode"), r),
	} {
		if err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
	l.say("alive")
	v.wantHeard(l, "alive")
	for _, end := range []func() error{l.CloseWrite, l.Close} {
		check(t, end())
		if file, reader := l.SendFile(nil, f, 0, 1), l.SendReader(nil, r); !errors.Is(file, net.ErrClosed) || !errors.Is(reader, net.ErrClosed) {
			t.Errorf("after the end: %v and %v", file, reader)
		}
	}
	if v.pass(beat); r.closes.Load() != 0 || descriptorsOf(t, f) != 1 {
		t.Errorf("a refused reader was closed %d times, and the file has %d descriptors", r.closes.Load(), descriptorsOf(t, f))
	}
}

func TestFileThatCannotBeSentResetsTheConnection(t *testing.T) {
	const size = 8 * mib
	sendOpened := func(c *frameConn, name string, flag int) error {
		f, err := os.OpenFile(name, flag, 0)
		if err != nil {
			return err
		}
		return errors.Join(c.SendFile(nil, f, 0, 100), f.Close())
	}
	each(t, func(t *testing.T, v variant) {
		sideBySide(t, map[string]func(*frameConn, *os.File) error{
			"shrinks":    func(c *frameConn, f *os.File) error { return errors.Join(c.SendFile(nil, f, 0, size), f.Truncate(100)) },
			"short":      func(c *frameConn, f *os.File) error { return c.SendFile(nil, f, size-10, 11) },
			"beyond":     func(c *frameConn, f *os.File) error { return c.SendFile(nil, f, 2*size, mib) },
			"write-only": func(c *frameConn, f *os.File) error { return sendOpened(c, f.Name(), os.O_WRONLY) },
			"directory":  func(c *frameConn, f *os.File) error { return sendOpened(c, filepath.Dir(f.Name()), os.O_RDONLY) },
		}, func(t *testing.T, send func(*frameConn, *os.File) error) {
			f := hollowFile(t, size)
			u := v.start(t, &frameServer{})
			c, p := u.connect()
			check(t, send(c, f))
			_ = c.SendFile(nil, f, 0, 1) // the connection may have failed already
			check(t, c.Close())
			u.wantBroken(p)
			if e := u.wantClose(codec.ReasonApplication); e.Cause == nil || errors.Is(e, io.EOF) {
				t.Errorf("closed with %v", e)
			}
		})
	}, via("tcp", "unix", "tls", "transparent"), servers, in(onLoop))
}

func TestReaderThatFailsResetsTheConnection(t *testing.T) {
	type failure struct {
		read   readerFunc
		reason codec.Reason
		cause  error
	}
	each(t, func(t *testing.T, v variant) {
		sideBySide(t, map[string]failure{
			"error":           {func([]byte) (int, error) { return 0, errEvicted }, codec.ReasonApplication, errEvicted},
			"error with data": {func([]byte) (int, error) { return 1, errEvicted }, codec.ReasonApplication, errEvicted},
			"no progress":     {func([]byte) (int, error) { return 0, nil }, codec.ReasonApplication, io.ErrNoProgress},
			"negative count":  {func([]byte) (int, error) { return -1, nil }, codec.ReasonApplication, nil},
			"excessive count": {func(p []byte) (int, error) { return len(p) + 1, nil }, codec.ReasonPanic, nil},
			"panic":           {func([]byte) (int, error) { panic("a bug") }, codec.ReasonPanic, nil},
			"Goexit":          {func([]byte) (int, error) { runtime.Goexit(); return 0, nil }, codec.ReasonPanic, nil},
		}, func(t *testing.T, f failure) {
			failing, next := &closeCounter{Reader: io.MultiReader(bytes.NewReader(noise[:100]), f.read)}, &closeCounter{Reader: strings.NewReader("next")}
			u := v.start(t, &frameServer{Logger: discard, OnMessage: func(c *frameConn, _ *frame) error {
				return errors.Join(c.SendReader(text("head"), failing), c.SendReader(nil, next), c.CloseWrite())
			}})
			_, p := u.connect()
			p.say("go")
			u.wantBroken(p)
			if e := u.wantClose(f.reason); f.cause != nil && !errors.Is(e, f.cause) || failing.closes.Load() != 1 || next.closes.Load() != 1 {
				t.Errorf("closed with %v, and the readers %d and %d times", e, failing.closes.Load(), next.closes.Load())
			}
		})
	}, via("tcp", "tls", "transparent"), servers, in(onLoop))
}

func TestBlockedReaderHoldsUpOnlyItsOwnOutput(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		sideBySide(t, map[string]func(*subject, *frameConn, remote){
			"Abort":   func(u *subject, c *frameConn, p remote) { c.Abort(nil); u.wantBroken(p) },
			"reset":   func(_ *subject, _ *frameConn, p remote) { p.reset() },
			"cut-off": func(u *subject, _ *frameConn, p remote) { cutOff(u.Shutdown); u.wantBroken(p) },
		}, func(t *testing.T, end func(*subject, *frameConn, remote)) {
			pipe, feed := io.Pipe()
			r, closesAtOnClose := &closeCounter{Reader: pipe}, make(chan int32, 1)
			var sender atomic.Pointer[frameConn]
			u := v.start(t, &frameServer{OnClose: func(c *frameConn, _ *engine.CloseError) {
				if c == sender.Load() {
					closesAtOnClose <- r.closes.Load()
				}
			}})
			c, p := u.connect()
			sender.Store(c)
			_, other := u.connect()
			check(t, c.SendReader(text("head"), r))
			p.hear("head")
			other.roundTrip()
			_, err := feed.Write([]byte("at once"))
			check(t, err)
			p.wantBytes("at once")
			end(u, c, p)
			if n := await(t, "OnClose", closesAtOnClose); n != 1 {
				t.Errorf("at OnClose the reader had been closed %d times", n)
			}
		})
	}, via("tcp", "tls", "transparent"), servers, in(onLoop))
}

type panickingCloser struct{ io.Reader }

func (panickingCloser) Close() error { panic("in Close") }

func TestPanicInAReadersCloseSparesTheServer(t *testing.T) {
	v := startVirtual(t, &frameServer{Logger: discard})
	finished, aborted, other := v.connect(prompt), v.connect(stalled), v.connect(prompt)
	next := &closeCounter{Reader: strings.NewReader("next")}
	check(t, finished.SendReader(nil, panickingCloser{strings.NewReader("all")}))
	check(t, errors.Join(aborted.SendReader(nil, panickingCloser{bytes.NewReader(noise)}), aborted.SendReader(nil, next)))
	v.settle()
	aborted.Abort(nil)
	other.say("alive")
	if v.wantHeard(other, "alive"); next.closes.Load() != 1 {
		t.Errorf("the next reader was closed %d times", next.closes.Load())
	}
}

func TestSlowReaderIsNoStalledPeer(t *testing.T) {
	v := startVirtual(t, &frameServer{Limits: engine.Limits{WriteTimeout: time.Second}})
	l, content := v.connect(prompt), iotest.OneByteReader(strings.NewReader("slow"))
	check(t, l.SendReader(nil, readerFunc(func(p []byte) (int, error) { v.Sleep(3 * time.Second); return content.Read(p) })))
	check(t, l.Send(text("")))
	if v.pass(16 * time.Second); l.heard.String() != "slow\x00\x00\x00\x00" || l.Err() != nil {
		t.Errorf("the peer has read %q: %v", l.heard.Bytes(), l.Err())
	}
}

func TestCloseGivesUpOnAReaderThatMakesNoProgress(t *testing.T) {
	v := startVirtual(t, &frameServer{Limits: engine.Limits{CloseTimeout: time.Second, IdleTimeout: -1, WriteTimeout: -1}})
	l, r := v.connect(prompt), new(closeCounter)
	r.Reader = readerFunc(func([]byte) (int, error) {
		v.SleepUnless(time.Hour, func() bool { return r.closes.Load() > 0 })
		return 0, io.EOF
	})
	check(t, errors.Join(l.SendReader(nil, r), l.Close()))
	if v.pass(3 * time.Second); l.Err() == nil || l.socket.End() != sim.Reset {
		t.Errorf("the socket's state is %d: %v", l.socket.End(), l.Err())
	}
}

func TestStalledDownloadHoldsLittleAndTimesOut(t *testing.T) {
	const peers = 8
	eachFileSender(t, func(t *testing.T, send fileSender) {
		f := hollowFile(t, 1<<30)
		v := startVirtual(t, &frameServer{Limits: engine.Limits{WriteTimeout: time.Second}})
		before := liveHeap()
		for range peers {
			l := v.connect(stalled)
			for range 10 {
				check(t, send(l.frameConn, text("head"), f, 1<<30))
			}
		}
		v.pass(time.Second / 2)
		v.wantOpen(v.links...)
		if each := (liveHeap() - before) / peers; each > mib { // of which the socket has 256 KiB or more
			t.Errorf("a stalled download holds %d bytes", each)
		}
		v.pass(2 * time.Second)
		for _, l := range v.links {
			if v.wantEnded(l, codec.ReasonWriteTimeout); l.socket.End() != sim.Reset {
				t.Errorf("the socket's state is %d", l.socket.End())
			}
		}
	})
}

func TestStalledSendFileEndsOverASocket(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		type ending struct {
			timeout time.Duration
			end     func(*subject, *frameConn, remote)
			reason  codec.Reason
		}
		sideBySide(t, map[string]ending{
			"timeout": {brief, func(*subject, *frameConn, remote) {}, codec.ReasonWriteTimeout},
			"Abort":   {-1, func(_ *subject, c *frameConn, _ remote) { c.Abort(nil) }, codec.ReasonApplication},
			"cut-off": {-1, func(u *subject, _ *frameConn, _ remote) { cutOff(u.Shutdown) }, codec.ReasonShutdown},
			"reset":   {-1, func(_ *subject, _ *frameConn, p remote) { p.reset() }, codec.ReasonNetwork},
		}, func(t *testing.T, e ending) {
			f := hollowFile(t, 1<<30)
			u := v.start(t, &frameServer{Limits: engine.Limits{WriteTimeout: e.timeout}})
			c, p := u.connect()
			check(t, c.SendFile(nil, f, 0, 1<<30))
			if e.timeout < 0 {
				check(t, c.SendFile(nil, f, 0, 1))
				p.wantBytes("\x00")
			}
			e.end(u, c, p)
			if u.wantClose(e.reason); e.reason != codec.ReasonNetwork {
				u.wantBroken(p)
			}
			if n := descriptorsOf(t, f); n != 1 {
				t.Errorf("after OnClose the file has %d descriptors", n)
			}
		})
	}, via("tcp", "tls", "transparent"), servers, in(onLoop))
}

func TestSlowDownloadOutlastsTheTimeouts(t *testing.T) {
	const size, limit = mib, time.Second / 2 // the download takes five times the limit
	content := pattern(0, size)
	for name, end := range map[string]func(*virtual, *link){
		"no end":     func(*virtual, *link) {},
		"Close":      func(_ *virtual, l *link) { _ = l.Close() },
		"CloseWrite": func(_ *virtual, l *link) { _ = l.CloseWrite() },
		"half-close": func(_ *virtual, l *link) { l.socket.EndInput() },
		"Shutdown":   func(v *virtual, _ *link) { v.drain() },
	} {
		t.Run(name, func(t *testing.T) {
			eachFileSender(t, func(t *testing.T, send fileSender) {
				f := fileOf(t, content)
				v := startVirtual(t, &frameServer{Limits: engine.Limits{CloseTimeout: limit, WriteTimeout: limit, IdleTimeout: limit}})
				l := v.connect(steady)
				check(t, errors.Join(send(l.frameConn, text("head"), f, size), l.Send(text("tail"))))
				end(v, l)
				v.pass((size/steady + 2) * beat)
				if !bytes.Equal(l.heard.Bytes(), slices.Concat(frames([]byte("head")), content, frames([]byte("tail")))) || l.socket.End() == sim.Reset {
					t.Errorf("the peer has read %d bytes, and the socket's state is %d: %v", l.heard.Len(), l.socket.End(), l.Err())
				}
			})
		})
	}
}

func TestFlushWaitsForAFile(t *testing.T) {
	eachFileSender(t, func(t *testing.T, send fileSender) {
		f := fileOf(t, noise)
		v := startVirtual(t, &frameServer{})
		l, done := v.connect(stalled), 0
		check(t, send(l.frameConn, nil, f, int64(len(noise))))
		l.AfterFlush(func(*frameConn) error { done++; return nil })
		v.Go(func() {
			if l.Flush(t.Context()) == nil {
				done++
			}
		})
		v.pass(beat)
		early := done
		l.speed = prompt
		if v.settle(); early != 0 || done != 2 || l.heard.Len() != len(noise) {
			t.Errorf("%d waits ended early and %d in all, after %d bytes", early, done, l.heard.Len())
		}
	})
}

func TestStartTLSComesBetweenTwoFiles(t *testing.T) {
	const size = 1_000_000 // more than the sockets hold
	each(t, func(t *testing.T, v variant) {
		sideBySide(t, fileSenders, func(t *testing.T, send fileSender) {
			f, checked := fileOf(t, noise), newGate(t)
			u := v.start(t, &frameServer{OnMessage: func(c *frameConn, _ *frame) error {
				err := send(c, text("clear"), f, size)
				if c.StartTLS(v.ourTLS(), text("too early")) == nil {
					t.Error("TLS began while a file was unsent")
				}
				c.AfterFlush(func(c *frameConn) error {
					return errors.Join(c.StartTLS(v.ourTLS(), text("go ahead")), send(c, text("secret"), f, size))
				})
				checked.open()
				return err
			}})
			_, p := u.connect()
			p.say("starttls")
			checked.wait()
			p.hear("clear")
			p.wantBytes(string(noise[:size]))
			p.hear("go ahead")
			p = u.upgrade(p)
			p.hear("secret")
			p.wantBytes(string(noise[:size]))
		})
	}, via("tcp", "opaque"), handlers)
}

func TestPipelinedRequestsForFilesAreAllAnswered(t *testing.T) {
	const requests, size = 300, 2000
	each(t, func(t *testing.T, v variant) {
		f := fileOf(t, noise[:requests+size])
		u := v.start(t, &frameServer{OnMessage: func(c *frameConn, m *frame) error {
			offset, err := strconv.Atoi(string(m.Payload))
			return errors.Join(err, c.SendFile(m, f, int64(offset), size))
		}})
		_, p := u.connect()
		p.say(numbers(requests)...)
		p.halfClose()
		for i := range requests {
			p.hear(strconv.Itoa(i))
			p.wantBytes(string(noise[i:][:size]))
		}
		p.wantEOF()
	}, mainTransports, servers)
}

func TestUnsentFilesAreBounded(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		f, handled := hollowFile(t, mib), 0
		v := startVirtual(t, &frameServer{Workers: workers, OnMessage: func(c *frameConn, _ *frame) error {
			handled++
			return c.SendFile(nil, f, 0, mib)
		}})
		l := v.connect(stalled, numbers(1000)...)
		if v.settle(); handled != 16 {
			t.Fatalf("%d requests were handled: %v", handled, l.Err())
		}
		for range 256 - handled {
			check(t, l.SendReader(nil, strings.NewReader("more")))
		}
		r := &closeCounter{Reader: strings.NewReader("refused")}
		if file, reader := l.SendFile(nil, f, 0, 1), l.SendReader(nil, r); !errors.Is(file, engine.ErrQueueFull) || !errors.Is(reader, engine.ErrQueueFull) {
			t.Errorf("the 257th gave %v and %v", file, reader)
		}
		l.Abort(nil)
		if v.settle(); r.closes.Load() != 0 {
			t.Error("a refused reader was closed")
		}
	})
}

func TestSendThatRacesWithAbortLeaksNothing(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		f := hollowFile(t, mib)
		u := v.start(t, &frameServer{})
		for range 30 {
			c, p := u.connect()
			var accepted []*closeCounter
			var senders sync.WaitGroup
			senders.Go(func() {
				for c.SendFile(nil, f, 0, 20_000) == nil {
					r := &closeCounter{Reader: strings.NewReader("text")}
					if runtime.Gosched(); c.SendReader(nil, r) == nil {
						accepted = append(accepted, r)
					}
				}
			})
			p.wantBytes("\x00")
			c.Abort(nil)
			u.wantClose(codec.ReasonApplication)
			if senders.Wait(); slices.ContainsFunc(accepted, func(r *closeCounter) bool { return r.closes.Load() != 1 }) {
				t.Fatal("a reader was not closed exactly once")
			}
			check(t, p.Close())
		}
	}, via("tcp", "opaque"), servers, in(onLoop))
}
