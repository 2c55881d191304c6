//go:build linux && !race

package soak

import (
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

var (
	downloadMiB   = flag.Int64("download.mib", 0, "size of the file in MiB; zero sends a small, cached one with no pacing")
	downloadRate  = flag.Int64("download.rate", 80, "MB a second that the reader takes")
	downloadPause = flag.Duration("download.pause", 3*time.Second, "length of each of the reader's three pauses")
)

const (
	downloadMemory = 50 << 20 // the most that the server may ever have resident
	downloadPiece  = 64 << 10
	fewEchoes      = 10
)

// download says how a file is fetched.
type download struct {
	path  string
	size  int64
	cold  bool  // whether the file is first dropped from the page cache
	rate  int64 // in bytes a second; zero means no limit
	pause time.Duration
}

type fileSettings struct {
	Path      string
	Cert, Key []byte // nil means plaintext
}

type fileReport struct {
	report
	FromDisk int // bytes
}

func TestLargeFileToSlowReader(t *testing.T) {
	if settings, isChild := childSettings[fileSettings](t); isChild {
		serveFile(t, settings)
		return
	}
	d := download{size: 64 << 20} // more than the server may hold
	if *downloadMiB > 0 {
		d = download{size: *downloadMiB << 20, cold: true, rate: *downloadRate * 1e6, pause: *downloadPause}
	}
	d.path = writePatternFile(t, d.size)
	t.Run("plaintext", func(t *testing.T) { d.run(t, fileSettings{Path: d.path}, nil) })
	t.Run("tls", func(t *testing.T) {
		server, client := loopbackTLS()
		cert, key := testcert.PEM(server.Certificates[0])
		d.run(t, fileSettings{d.path, cert, key}, client)
	})
}

// serveFile answers "get" with the file between two messages, and echoes the rest.
func serveFile(t *testing.T, settings fileSettings) {
	f, err := os.Open(settings.Path)
	check(t, err)
	defer f.Close()
	info, err := f.Stat()
	check(t, err)
	s := &engine.Server[codec.Frame]{Protocol: codec.LengthPrefix{}.Protocol(), Loops: 1}
	s.OnMessage = func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
		if string(m.Payload) != "get" {
			return c.Send(m)
		}
		return errors.Join(c.SendFile(&codec.Frame{Payload: []byte("head")}, f, 0, info.Size()), c.Send(&codec.Frame{Payload: []byte("tail")}))
	}
	if settings.Cert != nil {
		cert, err := tls.X509KeyPair(settings.Cert, settings.Key)
		check(t, err)
		s.TLS = &tls.Config{Certificates: []tls.Certificate{cert}}
	}
	serveParent(t, s, func(_ int, r report) fileReport {
		var usage unix.Rusage
		check(t, unix.Getrusage(unix.RUSAGE_SELF, &usage))
		return fileReport{r, int(usage.Inblock) * 512}
	})
}

func writePatternFile(t *testing.T, size int64) (path string) {
	f, err := os.Create(filepath.Join(t.TempDir(), "download"))
	check(t, err)
	defer f.Close()
	piece := make([]byte, 1<<20)
	for offset := int64(0); offset < size; offset += int64(len(piece)) {
		_, err := f.Write(fillPattern(piece, offset))
		check(t, err)
	}
	return f.Name()
}

func dropFromCache(t *testing.T, path string) {
	f, err := os.Open(path)
	check(t, err)
	check(t, errors.Join(f.Sync(), unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED), f.Close()))
}

func (d download) run(t *testing.T, settings fileSettings, config *tls.Config) {
	if d.cold {
		dropFromCache(t, d.path)
	}
	ask := startChild[fileSettings, fileReport](t, settings)
	addr := ask(0).Addr
	e := startEchoTimer(t, dialFileServer(t, addr, config))
	e.await(t, 2*d.pause)
	alone, before := e.take(), ask(0)

	c := dialFileServer(t, addr, config)
	_, err := c.Write(framed("get"))
	check(t, errors.Join(err, expectFrame(c, "head")))
	var reading, paused []time.Duration
	began := time.Now()
	for quarter := range int64(4) {
		if quarter > 0 {
			e.await(t, d.pause)
			paused = append(paused, e.take()...)
		}
		if quarter == 1 && ask(0).Stats.BytesOut >= uint64(d.size) {
			t.Error("the reader has not held the server back")
		}
		check(t, d.read(c, quarter*d.size/4, d.size/4))
		reading = append(reading, e.take()...)
	}
	check(t, expectFrame(c, "tail"))
	took, after := time.Since(began), ask(0)

	t.Logf("%d MiB checked in %v; the server read %.0f MiB from the disk",
		d.size>>20, took.Round(time.Millisecond), inMiB(after.FromDisk-before.FromDisk))
	t.Logf("peak resident memory: %.1f MiB, and %.1f MiB before the download", inMiB(after.PeakRSS), inMiB(before.PeakRSS))
	t.Logf("echo with no download:       %s", spread(alone))
	t.Logf("echo while the reader reads: %s", spread(reading))
	t.Logf("echo while it pauses:        %s", spread(paused))
	if after.PeakRSS == 0 || after.PeakRSS >= downloadMemory {
		t.Errorf("the server had %d bytes resident, and must stay under %d", after.PeakRSS, downloadMemory)
	}
	testenv.Eventually(t, "the server to count the file and hold no output", func() bool {
		st := ask(0).Stats
		return st.BytesOut >= uint64(d.size) && st.HeldOutput == 0
	})
}

// read checks the next size bytes of the file, and takes them no faster than d.rate.
func (d download) read(c net.Conn, offset, size int64) error {
	piece, began := make([]byte, downloadPiece), time.Now()
	for done := int64(0); done < size; done += downloadPiece {
		if d.rate > 0 {
			time.Sleep(time.Until(began.Add(time.Duration(float64(done) / float64(d.rate) * float64(time.Second)))))
		}
		if err := readPatiently(c, piece); err != nil {
			return fmt.Errorf("at byte %d of the file: %w", offset+done, err)
		}
		if !holdsPattern(piece, offset+done) {
			return fmt.Errorf("the piece at byte %d is not the file's", offset+done)
		}
	}
	return nil
}

func dialFileServer(t *testing.T, addr string, config *tls.Config) net.Conn {
	c, err := net.Dial("tcp", addr)
	check(t, err)
	t.Cleanup(func() { _ = c.Close() })
	check(t, c.(*net.TCPConn).SetReadBuffer(256<<10)) // or the kernel might take much of a small file
	if config != nil {
		return tls.Client(c, config)
	}
	return c
}

func readPatiently(c net.Conn, b []byte) error {
	if err := c.SetDeadline(time.Now().Add(testenv.Patience)); err != nil {
		return err
	}
	_, err := io.ReadFull(c, b)
	return err
}

func expectFrame(c net.Conn, payload string) error {
	want := framed(payload)
	got := make([]byte, len(want))
	if err := readPatiently(c, got); err != nil {
		return fmt.Errorf("waiting for %q: %w", payload, err)
	}
	if string(got) != string(want) {
		return fmt.Errorf("got %q, want %q", got, want)
	}
	return nil
}

// echoTimer times round trips, a millisecond apart, until the test ends.
type echoTimer struct {
	count atomic.Int64
	mu    sync.Mutex
	times []time.Duration
}

func startEchoTimer(t *testing.T, c net.Conn) *echoTimer {
	payload := strings.Repeat("echo", 16)
	roundTrip := func() error {
		if _, err := c.Write(framed(payload)); err != nil {
			return err
		}
		return expectFrame(c, payload)
	}
	check(t, roundTrip()) // keeps the handshake out of the figures
	e := new(echoTimer)
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() {
		for ; t.Context().Err() == nil; time.Sleep(time.Millisecond) {
			began := time.Now()
			if err := roundTrip(); err != nil {
				t.Errorf("echo: %v", err)
				return
			}
			took := time.Since(began)
			e.mu.Lock()
			e.times = append(e.times, took)
			e.mu.Unlock()
			e.count.Add(1)
		}
	})
	return e
}

// await lets the echo run for a time, and then for a few more round trips.
func (e *echoTimer) await(t *testing.T, atLeast time.Duration) {
	time.Sleep(atLeast)
	enough := e.count.Load() + fewEchoes
	testenv.Eventually(t, "the other client's echoes", func() bool { return e.count.Load() >= enough })
}

// take returns the times since it was last called.
func (e *echoTimer) take() (times []time.Duration) {
	e.mu.Lock()
	defer e.mu.Unlock()
	times, e.times = e.times, nil
	return times
}
