package engine_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func openPipes(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	check(t, err)
	ends := 0
	for _, entry := range entries {
		if target, _ := os.Readlink("/proc/self/fd/" + entry.Name()); strings.HasPrefix(target, "pipe:") {
			ends++
		}
	}
	return ends / 2
}

func TestIdleSplicedPairHoldsNoPipe(t *testing.T) {
	const pairs, spare = 16, 4
	before := openPipes(t)
	u := variant{transports[0], false, onLoop}.start(t, splicer(t, engine.Limits{}))
	var sources, sinks []remote
	var sent []<-chan error
	for range pairs {
		_, _, pa, pb := u.spliceTwo()
		sources, sinks, sent = append(sources, pa), append(sinks, pb), append(sent, pa.stream(noise))
	}
	for i, p := range sinks {
		p.wantBytes(string(noise))
		check(t, <-sent[i])
	}
	testenv.Eventually(t, "the pipes to be given back", func() bool { return openPipes(t) <= before+spare })

	// These end with bytes in their pipes.
	for i, p := range sources[:4] {
		sent[i] = p.flood(1024, 64*kib)
		sinks[i].wantBytes("\x00")
	}
	sinks[0].reset()
	sources[1].reset()
	cutOff(u.Shutdown)
	for _, result := range sent[:4] {
		_ = await(t, "a flood to fail", result)
	}
	testenv.Eventually(t, "the pipes to be closed", func() bool { return openPipes(t) == before })
}

// A pipe that is used again must not hold another pair's bytes.
func TestSpliceLeavesNothingForTheNextPair(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, splicer(t, engine.Limits{}))
		for _, end := range []func(*frameConn, remote){
			func(c *frameConn, _ remote) { c.Abort(nil) }, func(_ *frameConn, p remote) { p.reset() },
		} {
			a, b, pa, pb := u.spliceTwo()
			sent := pa.flood(1024, 64*kib)
			pb.wantBytes("\x00")
			settle(t, a)
			end(b, pb)
			_ = await(t, "the flood to fail", sent)
			_, _, pa, pb = u.spliceTwo()
			wantExchange(t, pa.peer, pb.peer, mib)
		}
	}, via("tcp"), servers, in(onLoop))
}

func TestSpliceCopiesWhenNoDescriptorIsLeft(t *testing.T) {
	inOwnProcess(t, func() {
		f := fileOf(t, noise)
		u := variant{transports[0], false, onLoop}.start(t, splicer(t, engine.Limits{}))
		_, _, pa, pb := u.spliceTwo()
		c, p := u.connect()
		var limit syscall.Rlimit
		check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
		check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max}))
		defer func() { check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)) }()

		wantExchange(t, pa.peer, pb.peer, 2*mib)
		if err := c.SendFile(text("head"), f, 0, 100); err == nil {
			t.Error("SendFile needed no descriptor")
		}
		check(t, c.Close())
		p.wantEOF()
		check(t, p.Close())
		u.wantClose(codec.ReasonClosed)
	})
}
