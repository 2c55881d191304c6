//go:build unix

package engine_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/sim"
	"github.com/framewire-go/framewire/pool"
)

// splicer returns the settings of a server whose connections are spliced before they say anything.
func splicer(t *testing.T, limits engine.Limits) *frameServer {
	return &frameServer{
		Protocol: codec.Raw(), Limits: limits,
		OnMessage: func(_ *frameConn, m *frame) error { t.Errorf("OnMessage got %.20q", m.Payload); return nil },
	}
}

// spliceTwo opens two connections and splices them.
func (u *subject) spliceTwo() (a, b *frameConn, pa, pb remote) {
	u.t.Helper()
	a, pa = u.connect()
	b, pb = u.connect()
	check(u.t, engine.Splice(a, b))
	return a, b, pa, pb
}

func (v *virtual) spliceTwo(speedA, speedB int) (a, b *link) {
	v.t.Helper()
	a, b = v.connect(speedA), v.connect(speedB)
	check(v.t, engine.Splice(a.frameConn, b.frameConn))
	return a, b
}

func (v *virtual) wantRelayed(from, to *link, s string) {
	v.t.Helper()
	from.unsent = append(from.unsent, s...)
	if v.settle(); to.heard.String() != s {
		v.t.Fatalf("the peer has read %.40q, want %.40q: %v", to.heard.Bytes(), s, to.Err())
	}
	to.heard.Reset()
}

// stream writes content in the background, in pieces both small and large.
func (p *peer) stream(content []byte) <-chan error {
	return inBackground(func() error {
		for i := 0; len(content) > 0; i++ {
			n, err := p.Write(content[:min(len(content), []int{1, 300 * kib, 700, 16 * kib, 70_001}[i%5])])
			if content = content[n:]; err != nil {
				return err
			}
		}
		return nil
	})
}

// wantExchange sends size bytes each way at once.
func wantExchange(t *testing.T, a, b *peer, size int) {
	t.Helper()
	there, back := pattern(1, size), pattern(2, size)
	results := []<-chan error{a.stream(there), b.stream(back), inBackground(func() error {
		got := make([]byte, size)
		if _, err := io.ReadFull(a.in, got); err != nil || !bytes.Equal(got, back) {
			return errors.Join(errors.New("the way back damaged the stream"), err)
		}
		return nil
	})}
	b.wantBytes(string(there))
	for _, result := range results {
		check(t, <-result)
	}
}

func TestSpliceRelaysBothWaysAndPassesOnEachHalfClose(t *testing.T) {
	const size = 1500_000
	each(t, func(t *testing.T, v variant) {
		s := splicer(t, engine.Limits{})
		if v.mode != withReceive {
			s.OnEnd = func(*frameConn) error { t.Error("OnEnd was called"); return nil }
		}
		u := v.start(t, s)
		_, _, pa, pb := u.spliceTwo()
		wantExchange(t, pa.peer, pb.peer, size)
		if v.client {
			pa, pb = pb, pa
		}
		pa.write([]byte("last"))
		pa.halfClose()
		pb.wantBytes("last")
		if v.halfCloses {
			pb.wantEOF()
		}
		sent := pb.stream(noise[:size/10])
		pa.wantBytes(string(noise[:size/10]))
		check(t, <-sent)
		u.wantNoClose()
		pb.halfClose()
		pa.wantEOF()
		u.wantClose(codec.ReasonPeerClosed)
		u.wantClose(codec.ReasonPeerClosed)
		if st, want := u.Stats(), uint64(2*size+4+size/10); v.tls != engineTLS && (st.BytesIn != want || st.BytesOut != want) {
			t.Errorf("%d bytes came in and %d went out, want %d", st.BytesIn, st.BytesOut, want)
		}
	}, func(v variant) bool { return v.mode == onLoop && !v.client && v.halfCloses || v.name == "tcp" })
}

func TestSpliceJoinsDifferentTransportsAndLoops(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		near, far := v.start(t, splicer(t, engine.Limits{})), variant{transports[0], true, onLoop}.start(t, splicer(t, engine.Limits{}))
		a, pa := near.connect()
		b, pb := far.connect()
		check(t, engine.Splice(a, b))
		wantExchange(t, pa.peer, pb.peer, 2*mib)
		check(t, pa.Close())
		pb.wantEOF()
		check(t, pb.Close())
		near.wantClose(codec.ReasonPeerClosed)
		far.wantClose(codec.ReasonPeerClosed)
	}, via("tcp", "unix", "tls", "opaque"), servers, in(onLoop))
}

func TestSpliceAfterAHeaderPassesOnWhatFollowsIt(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		endsEarly := v.mode != withReceive // which closes at the end of the stream, unless it is spliced by then
		for _, later := range []bool{false, true} {
			targets, spliced := make(chan *frameConn, 1), make(chan func() error, 1)
			u := v.start(t, &frameServer{Protocol: codec.Line(), Lockstep: v.mode != onLoop, OnMessage: func(c *frameConn, m *frame) error {
				if string(m.Payload) != "CONNECT" {
					t.Errorf("OnMessage got %.20q", m.Payload)
					return nil
				}
				splice := func() error { return errors.Join(c.Send(text("OK")), engine.Splice(c, <-targets)) }
				if !later {
					return splice()
				}
				c.Pause()
				spliced <- splice
				return nil
			}})
			for _, rest := range []string{"", "one\ntwo\r\nno end", string(noise[:300_000])} {
				target, far := u.connect()
				targets <- target
				_, near := u.connect()
				sent := inBackground(func() error {
					_, err := near.Write([]byte("CONNECT\n" + rest))
					if !endsEarly {
						return err
					}
					return errors.Join(err, near.Conn.(interface{ CloseWrite() error }).CloseWrite())
				})
				if later {
					check(t, await(t, "the header", spliced)())
				}
				far.wantBytes(rest)
				if check(t, <-sent); endsEarly && v.halfCloses {
					far.wantEOF()
				}
				far.write([]byte("reply"))
				near.wantBytes("OK\nreply")
			}
		}
	}, mainTransports, func(v variant) bool { return !v.client || v.name == "tcp" })
}

func TestSpliceToADialledServerThatSpeaksFirst(t *testing.T) {
	t.Parallel()
	bothModes(t, func(t *testing.T, workers int) {
		backend := listenTCP(t)
		defer backend.Close()
		s := start(t, &frameServer{Protocol: codec.Raw(), Workers: workers, OnOpen: func(c *frameConn) error { c.Pause(); return nil }})
		for _, greeting := range []string{"220 ready\r\n", string(noise)} {
			near := s.peer()
			near.write([]byte("early"))
			dialled, err := engine.Dial(testCtx(t), backend.Addr().String(), codec.Raw())
			check(t, err)
			accepted, err := backend.Accept()
			check(t, err)
			far := newPeer(t, accepted)
			sent := far.stream([]byte(greeting))
			settle(t, dialled)
			check(t, engine.Splice(s.opened(), dialled))
			near.wantBytes(greeting)
			far.wantBytes("early")
			check(t, errors.Join(<-sent, far.Close()))
			near.wantEOF()
			check(t, near.Close())
			s.wantClose(codec.ReasonPeerClosed)
			await(t, "the dialled connection to end", dialled.Done())
		}
	})
}

// Whenever the splice comes, each byte goes either to the handler or to the other peer.
func TestSpliceInMidStreamLosesAndRepeatsNothing(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		began := make(chan struct{}, 1)
		u := v.start(t, &frameServer{Protocol: codec.Raw(), OnMessage: func(c *frameConn, m *frame) error {
			handled := engine.State[[]byte](c)
			if *handled = append(*handled, m.Payload...); len(*handled) == len(m.Payload) {
				began <- struct{}{}
			}
			yield()
			return nil
		}})
		for range 5 {
			a, pa := u.connect()
			b, pb := u.connect()
			sent := pa.stream(noise)
			await(t, "the first message", began)
			check(t, engine.Splice(a, b))
			ended := inBackground(func() error { return errors.Join(<-sent, pa.Close()) })
			relayed, err := io.ReadAll(pb.in)
			check(t, errors.Join(err, <-ended, pb.Close()))
			u.wantClose(codec.ReasonPeerClosed)
			u.wantClose(codec.ReasonPeerClosed)
			if handled := *engine.State[[]byte](a); !bytes.Equal(append(handled, relayed...), noise) {
				t.Fatalf("of %d bytes, %d were handled and %d relayed", len(noise), len(handled), len(relayed))
			}
		}
	}, via("tcp"), handlers)
}

func TestSpliceGoesBehindWhatWasSent(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		f := fileOf(t, noise)
		u := v.start(t, splicer(t, engine.Limits{}))
		a, pa := u.connect()
		b, pb := u.connect()
		check(t, errors.Join(b.SendFile(&frame{Payload: noise}, f, 0, 500_000), engine.Splice(a, b)))
		sent := pa.stream(noise)
		pb.wantBytes(string(slices.Concat(noise, noise[:500_000], noise)))
		check(t, <-sent)
	}, mainTransports, servers, in(onLoop))
}

func TestSplicePassesOnAReset(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, splicer(t, engine.Limits{}))
		for i, size := range []int{0, 0, 10, 10, 40_000, 40_000} {
			_, _, pa, pb := u.spliceTwo()
			if i%2 == 1 {
				pa, pb = pb, pa
			}
			before := u.Stats().BytesIn
			pa.write(noise[:size])
			u.awaitStats("the bytes to arrive", func(st engine.Stats) bool { return st.BytesIn >= before+uint64(size) })
			pa.reset()
			pb.wantBytes(string(noise[:size]))
			u.wantBroken(pb)
			u.wantClose(codec.ReasonNetwork)
			if e := await(t, "the other close", u.closes); errors.Is(e, io.EOF) {
				t.Errorf("closed with %v", e)
			}
		}
	}, via("tcp", "tls", "transparent"), servers, in(onLoop))
}

func TestSpliceDeliversToASlowPeerWhatCameBeforeAReset(t *testing.T) {
	v := startVirtual(t, splicer(t, engine.Limits{}))
	a, b := v.spliceTwo(prompt, stalled)
	a.unsent = noise
	v.settle()
	arrived := len(noise) - len(a.unsent)
	a.unsent, b.speed = nil, steady
	a.socket.Break()
	if v.pass(5 * time.Second); !bytes.Equal(b.heard.Bytes(), noise[:arrived]) || b.socket.End() != sim.Reset {
		t.Errorf("%d bytes of %d were relayed, and the socket's state is %d", b.heard.Len(), arrived, b.socket.End())
	}
}

func TestEndOfOneSplicedConnectionEndsTheOther(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, splicer(t, engine.Limits{}))
		for _, first := range []bool{true, false} {
			for _, abort := range []bool{false, true} {
				a, b, pa, pb := u.spliceTwo()
				wantExchange(t, pa.peer, pb.peer, 100_000)
				if !first {
					a, b = b, a
				}
				if abort {
					a.Abort(errEvicted)
					u.wantBroken(pa)
					u.wantBroken(pb)
				} else {
					check(t, a.Close())
					pa.wantEOF()
					pb.wantEOF()
				}
				_, _ = pa.Close(), pb.Close() // under TLS they fail after a reset
				await(t, "the first to end", a.Done())
				await(t, "the other to end", b.Done())
				if abort && !errors.Is(a.Err(), errEvicted) || !abort && (closeErrorOf(a).Reason != codec.ReasonClosed || closeErrorOf(b).Reason != codec.ReasonClosed) {
					t.Errorf("closed with %v and %v", a.Err(), b.Err())
				}
			}
		}
	}, via("tcp", "tls", "transparent"), servers)
}

func TestSplicedPairIsIdleOnlyWhenBothWaysAre(t *testing.T) {
	v := startVirtual(t, splicer(t, engine.Limits{IdleTimeout: time.Second, MessageTimeout: time.Second}))
	a, b := v.spliceTwo(prompt, prompt)
	for _, way := range [][2]*link{{a, b}, {b, a}} {
		for range 6 {
			v.pass(time.Second / 2)
			v.wantRelayed(way[0], way[1], "x")
		}
	}
	a.socket.EndInput()
	for range 6 {
		v.pass(time.Second / 2)
		v.wantRelayed(b, a, "x")
	}
	v.pass(5 * time.Second)
	if st := v.Stats(); st.Connections != 0 || st.Closes[codec.ReasonIdleTimeout] == 0 {
		t.Errorf("in the end: %+v", st)
	}
}

func TestHalfClosedSpliceOutlastsCloseTimeout(t *testing.T) {
	v := startVirtual(t, splicer(t, engine.Limits{CloseTimeout: time.Second, IdleTimeout: time.Second}))
	a, b := v.spliceTwo(steady, prompt)
	content := pattern(0, 2*mib)
	a.socket.EndInput()
	for b.unsent = content; len(b.unsent) > 0 && b.Err() == nil; {
		v.pass(beat)
	}
	b.socket.EndInput()
	if v.pass(5 * time.Second); !bytes.Equal(a.heard.Bytes(), content) || a.socket.End() != sim.Closed || b.socket.End() != sim.Closed {
		t.Errorf("%d bytes were relayed: %v and %v", a.heard.Len(), a.Err(), b.Err())
	}
}

func TestStalledPeerTimesOutBothSplicedConnections(t *testing.T) {
	v := startVirtual(t, splicer(t, engine.Limits{WriteTimeout: time.Second}))
	a, b := v.spliceTwo(prompt, stalled)
	a.unsent = pattern(0, 4*mib)
	v.pass(time.Second / 2)
	v.wantRelayed(b, a, "the other way is free")
	if taken := 4*mib - len(a.unsent); taken > mib+256*kib { // the sockets hold 512 KiB
		t.Errorf("the relay has taken %d bytes", taken)
	}
	v.pass(3 * time.Second)
	if v.wantEnded(b, codec.ReasonWriteTimeout); a.socket.End() != sim.Reset || b.socket.End() != sim.Reset {
		t.Errorf("the sockets' states are %d and %d", a.socket.End(), b.socket.End())
	}
}

func TestSpliceGoesAtThePaceOfItsDestination(t *testing.T) {
	const size = 6 * mib
	content := pattern(0, size)
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, splicer(t, engine.Limits{}))
		a, _, pa, pb := u.spliceTwo()
		sent := pa.stream(content)
		pb.wantBytes(string(content[:1]))
		settle(t, a)
		for part := range slices.Chunk(content[1:], 256*kib) {
			if st := u.Stats(); int64(st.BytesIn-st.BytesOut) > mib+256*kib {
				t.Fatalf("the relay holds %d bytes", st.BytesIn-st.BytesOut)
			}
			pb.wantBytes(string(part))
		}
		check(t, <-sent)
	}, mainTransports, servers, in(onLoop))
}

func TestStalledSpliceEndsOverSockets(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, splicer(t, engine.Limits{WriteTimeout: brief}))
		_, b, pa, pb := u.spliceTwo()
		if err := await(t, "the source to fail", pa.flood(1024, mib)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the source got %v", err)
		}
		if await(t, "the end", b.Done()); closeErrorOf(b).Reason != codec.ReasonWriteTimeout {
			t.Errorf("closed with %v", b.Err())
		}
		u.wantBroken(pb)
	}, via("tcp", "tls"), servers, in(onLoop))
}

func TestShutdownDeliversWhatASpliceHasRead(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, splicer(t, engine.Limits{}))
		a, b, pa, pb := u.spliceTwo()
		pa.write(noise[:100_000])
		u.awaitStats("the bytes to arrive", func(st engine.Stats) bool { return st.BytesIn >= 100_000 })
		done := u.drain()
		pb.wantBytes(string(noise[:100_000]))
		pb.wantEOF()
		pa.wantEOF()
		check(t, errors.Join(pa.Close(), pb.Close(), <-done))
		if closeErrorOf(a).Reason != codec.ReasonShutdown || closeErrorOf(b).Reason != codec.ReasonShutdown {
			t.Errorf("closed with %v and %v", a.Err(), b.Err())
		}
	}, via("tcp", "unix"), in(onLoop))
}

func TestRefusedSpliceChangesNeitherConnection(t *testing.T) {
	v := startVirtual(t, &frameServer{})
	free, paused, closing := v.connect(prompt), v.connect(prompt), v.behind()
	a, b := v.spliceTwo(prompt, prompt)
	paused.Pause()
	paused.say("held")
	check(t, closing.Close())
	for _, l := range []*link{free, paused} {
		for name, other := range map[string]*link{"a closing connection": closing, "a spliced connection": a, "itself": l} {
			there, back := engine.Splice(l.frameConn, other.frameConn), engine.Splice(other.frameConn, l.frameConn)
			if there == nil || back == nil || other == closing && !errors.Is(there, net.ErrClosed) {
				t.Errorf("a splice with %s gave %v and %v", name, there, back)
			}
		}
	}
	if engine.Splice(a.frameConn, b.frameConn) == nil {
		t.Error("a pair was spliced twice")
	}
	free.say("alive")
	v.wantHeard(free, "alive")
	v.wantHeard(paused)
	paused.Resume()
	v.wantHeard(paused, "held")
	v.wantRelayed(a, b, "still spliced")
	check(t, engine.Splice(free.frameConn, paused.frameConn))
	v.wantRelayed(paused, free, "spliced now")
}

func TestSpliceWithWorkersNeedsRawOrLockstep(t *testing.T) {
	v := startVirtual(t, &frameServer{Workers: 1})
	a, b := v.connect(prompt), v.connect(prompt)
	if engine.Splice(a.frameConn, b.frameConn) == nil {
		t.Fatal("messages that were decoded ahead would be lost")
	}
	a.say("alive")
	v.wantHeard(a, "alive")
}

func TestAtMostOneOfRacingSplicesSucceeds(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, splicer(t, engine.Limits{}))
		for range 20 {
			var ring [3]*frameConn
			var peers [3]remote
			for i := range ring {
				ring[i], peers[i] = u.connect()
			}
			var results []<-chan error
			for i := range 6 {
				results = append(results, inBackground(func() error { return engine.Splice(ring[i%3], ring[(i+1+i/3)%3]) }))
			}
			winners := 0
			for i, result := range results {
				if await(t, "Splice", result) == nil {
					winners++
					wantExchange(t, peers[i%3].peer, peers[(i+1+i/3)%3].peer, 10)
				}
			}
			if winners > 1 { // two that meet may both give way
				t.Fatalf("%d splices succeeded", winners)
			}
			for _, c := range ring {
				c.Abort(nil)
			}
		}
	}, via("tcp"), servers, in(onLoop))
}

// chattyCodec has pings and a close frame.
type chattyCodec struct{ codec.Codec[frame] }

func (chattyCodec) Ping(dst *pool.Buffer)                           { dst.Append([]byte("ping")) }
func (chattyCodec) Close(dst *pool.Buffer, _ codec.Reason, _ error) { dst.Append([]byte("close")) }

func TestSpliceSilencesTheCodec(t *testing.T) {
	var closes atomic.Int32
	v := startVirtual(t, &frameServer{
		Protocol: codec.Protocol[frame]{NewCodec: func(env codec.Env) codec.Codec[frame] { return chattyCodec{framed.NewCodec(env)} }},
		Limits:   engine.Limits{KeepAlive: time.Second, MessageTimeout: time.Second, MaxMessageSize: 100},
		OnClose:  func(*frameConn, *engine.CloseError) { closes.Add(1) },
	})
	a, b, plain := v.connect(prompt), v.connect(prompt), v.connect(prompt)
	a.socket.Push([]byte{0, 0, 0, 9, 'h'}) // a message that has begun, and never ends
	v.settle()
	check(t, engine.Splice(a.frameConn, b.frameConn))
	v.pass(3 * time.Second)
	if !strings.HasPrefix(plain.heard.String(), "ping") || b.heard.String() != "\x00\x00\x00\x09h" {
		t.Fatalf("the peers have read %q without a splice, and %q with one", plain.heard.Bytes(), b.heard.Bytes())
	}
	b.heard.Reset()
	v.wantRelayed(a, b, string(noise))
	check(t, a.Close())
	v.settle()
	a.socket.EndInput()
	b.socket.EndInput()
	if v.pass(time.Second); a.heard.Len()+b.heard.Len() > 0 || closes.Load() != 2 {
		t.Errorf("the peers have read %q and %q, after %d calls of OnClose", a.heard.Bytes(), b.heard.Bytes(), closes.Load())
	}
}

func TestSpliceAfterAPeerHasEnded(t *testing.T) {
	for name, onEnd := range map[string]bool{"paused": false, "OnEnd": true} {
		t.Run(name, func(t *testing.T) {
			s := splicer(t, engine.Limits{})
			if onEnd {
				s.OnEnd = func(*frameConn) error { return nil }
			}
			v := startVirtual(t, s)
			a, b := v.connect(prompt), v.connect(prompt)
			if !onEnd {
				a.Pause()
			}
			a.socket.EndInput()
			v.settle()
			check(t, engine.Splice(a.frameConn, b.frameConn))
			if v.wantRelayed(b, a, "reply"); b.socket.End() != sim.Shut {
				t.Errorf("the socket's state is %d", b.socket.End())
			}
			b.socket.EndInput()
			v.wantEnded(a, codec.ReasonPeerClosed)
			v.wantEnded(b, codec.ReasonPeerClosed)
		})
	}
}

func TestSpliceToAPausedClientWhoseServerHasSpokenAndLeft(t *testing.T) {
	t.Parallel()
	pause := func(c *frameConn) error { c.Pause(); return nil }
	backend := startFramed(t, &frameServer{OnOpen: func(c *frameConn) error { return errors.Join(c.Send(text("busy")), c.Close()) }})
	s := start(t, &frameServer{Protocol: codec.Raw(), OnOpen: pause})
	near := s.peer()
	dialled := dialOn(testCtx(t), t, &engine.Client[frame]{Protocol: codec.Raw(), OnOpen: pause}, backend.addr)
	backend.opened()
	settle(t, dialled)
	check(t, engine.Splice(s.opened(), dialled))
	near.hear("busy")
	near.wantEOF()
	check(t, near.Close())
	await(t, "the dialled connection to end", dialled.Done())
}

func TestSpliceFromOnOpen(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		var first atomic.Pointer[frameConn]
		s := splicer(t, engine.Limits{})
		s.OnOpen = func(c *frameConn) error {
			if first.CompareAndSwap(nil, c) {
				c.Pause()
				return nil
			}
			return engine.Splice(first.Load(), c)
		}
		u := v.start(t, s)
		_, pa := u.connect()
		pa.write([]byte("early"))
		pa.halfClose()
		_, pb := u.connect()
		pb.wantBytes("early")
		pb.wantEOF()
		pb.write([]byte("reply"))
		pa.wantBytes("reply")
	}, via("tcp", "tls"), handlers)
}

func TestSpliceLetsASlowPeerTakeWhatCameBeforeAReset(t *testing.T) {
	if portable {
		t.Skip("the engine cannot see what the kernel has yet to deliver")
	}
	const size = 250_000 // more than the peer's socket holds, and too little to pause the source
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, splicer(t, engine.Limits{}))
		a, _, pa, pb := u.spliceTwo()
		before := u.Stats().BytesIn
		pa.write(noise[:size])
		u.awaitStats("the bytes to arrive", func(st engine.Stats) bool { return st.BytesIn >= before+size })
		settle(t, a)
		pa.reset()
		settle(t, a)
		if got, err := io.ReadAll(pb.in); !bytes.Equal(got, noise[:size]) || !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("%d bytes of %d arrived, and then %v", len(got), size, err)
		}
	}, via("tcp", "tls"), servers, in(onLoop))
}

// A peer may write all that it has before it reads, as it could without the relay.
func TestStalledWayOfASpliceLeavesTheOtherFree(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		sideBySide(t, map[string]engine.Limits{
			"default limits": {}, "small queue": {MaxQueuedOutput: 64 * kib},
		}, func(t *testing.T, limits engine.Limits) {
			const n, size = 100, 20_000
			a, _, pa, pb := v.start(t, splicer(t, limits)).spliceTwo()
			stalled := pa.flood(n, size)
			_, err := pb.in.Peek(1)
			check(t, err)
			settle(t, a)
			sent := pb.stream(noise)
			pa.wantBytes(string(noise))
			pb.wantFlood(n, size)
			check(t, errors.Join(<-sent, <-stalled))
		})
	}, mainTransports, servers, in(onLoop))
}

func TestSpliceBeyondItsShareOfTheBudgetIsStillRead(t *testing.T) {
	v := startVirtual(t, splicer(t, engine.Limits{OutputBudget: 2 * mib}))
	a, b := v.spliceTwo(prompt, stalled)
	check(t, b.Send(&frame{Payload: pattern(0, 1500*kib)}))
	v.settle()
	v.wantRelayed(b, a, string(noise[:100_000]))
}
