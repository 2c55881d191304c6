//go:build unix

package main

// Each relay runs in a process of its own, so that its CPU time can be told from
// that of the sender and the receiver.

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"runtime/pprof"
	"sync"
	"testing"
	"time"
)

var (
	child    = flag.String("relay.child", "", "run as the relay of this name, on the listener in descriptor 3")
	upstream = flag.String("relay.upstream", "", "the address that the child forwards to")
	profile  = flag.String("relay.profile", "", "the `file` for a CPU profile of the last transfer through the example")
)

var relays = []struct {
	name  string
	serve func(l net.Listener, upstream string) error
}{
	{"framewire", func(l net.Listener, upstream string) error { return serve(newSides(), l, upstream) }},
	{"splice", copying(func(c net.Conn) io.ReadWriter { return c })},
	// Any wrapper, such as one that counts bytes, keeps io.Copy from splicing.
	{"copy", copying(func(c net.Conn) io.ReadWriter { return struct{ io.ReadWriter }{c} })},
}

// copying returns a relay on io.Copy.
func copying(wrap func(net.Conn) io.ReadWriter) func(net.Listener, string) error {
	return func(l net.Listener, upstream string) error {
		for {
			down, err := l.Accept()
			if err != nil {
				return nil
			}
			up, err := net.Dial("tcp", upstream)
			if err != nil {
				return err
			}
			for _, way := range [][2]net.Conn{{down, up}, {up, down}} {
				go func() {
					_, _ = io.Copy(wrap(way[1]), wrap(way[0]))
					_ = way[1].(*net.TCPConn).CloseWrite()
				}()
			}
		}
	}
}

func TestMain(m *testing.M) {
	flag.Parse()
	for _, r := range relays {
		if r.name == *child {
			if err := runChild(r.serve); err != nil {
				log.Fatal(err)
			}
			return
		}
	}
	m.Run()
}

// runChild serves until its standard input ends.
func runChild(serve func(net.Listener, string) error) error {
	l, err := net.FileListener(os.NewFile(3, "listener"))
	if err != nil {
		return err
	}
	if *profile != "" && *child == relays[0].name {
		file, err := os.Create(*profile)
		if err = errors.Join(err, pprof.StartCPUProfile(file)); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		_ = l.Close()
	}()
	return serve(l, *upstream)
}

// transfer sends size bytes, spread over the given number of connections,
// through a new relay. It returns the CPU time of the relay's process.
func transfer(b *testing.B, relay string, streams, size int) time.Duration {
	front, back := listen(b), listen(b)
	file, err := front.File()
	must(b, err)
	defer file.Close()
	cmd := exec.Command(os.Args[0], "-relay.child", relay, "-relay.upstream", back.Addr().String(), "-relay.profile", *profile)
	cmd.ExtraFiles, cmd.Stderr = []*os.File{file}, os.Stderr
	stdin, err := cmd.StdinPipe()
	must(b, errors.Join(err, cmd.Start()))

	const pieceSize = 250_000
	piece, pieces := make([]byte, pieceSize), size/streams/pieceSize
	var transfers sync.WaitGroup
	for range streams {
		ends := connect(b, front.Addr(), back)
		transfers.Go(func() {
			for range pieces {
				_, _ = ends[0].Write(piece) // the receiver notices a failure
			}
			_ = ends[0].CloseWrite()
		})
		transfers.Go(func() {
			defer ends[1].Close()
			got, into := 0, make([]byte, pieceSize)
			for err := error(nil); err == nil; {
				var n int
				n, err = ends[1].Read(into)
				got += n
			}
			if got != pieces*pieceSize {
				b.Errorf("%s passed on %d bytes of %d", relay, got, pieces*pieceSize)
			}
		})
	}
	transfers.Wait()
	must(b, errors.Join(stdin.Close(), cmd.Wait()))
	return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
}

// BenchmarkRelay sends two gigabytes through each relay by turns, and reports the
// relay's own CPU-seconds for each gigabyte.
func BenchmarkRelay(b *testing.B) {
	const gigabytes = 2
	for _, streams := range []int{1, 16} {
		b.Run(fmt.Sprint("streams=", streams), func(b *testing.B) {
			cost := map[string]float64{}
			for b.Loop() {
				for _, r := range relays {
					cost[r.name] += transfer(b, r.name, streams, gigabytes*1e9).Seconds()
				}
			}
			for name, seconds := range cost {
				b.ReportMetric(seconds/float64(gigabytes*b.N), name+"-cpu-s/GB")
			}
			b.ReportMetric(cost["framewire"]/cost["splice"], "times-splice")
			b.ReportMetric(0, "ns/op")
		})
	}
}
