package websocket

// These tests run a carried protocol on the engine.

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/pool"
)

type (
	lineServer = engine.Server[codec.Frame]
	lineConn   = engine.Conn[codec.Frame]
)

var compressing = Config{Compression: CompressEach}

func frameOf(payload string) *codec.Frame { return &codec.Frame{Payload: []byte(payload)} }

// simulate serves lines over WebSocket in virtual time. Each Frame of its peers is one
// WebSocket message.
func simulate(t *testing.T, s *lineServer) *enginetest.Harness[codec.Frame] {
	if s.Protocol = Over(codec.Line(), compressing); s.OnMessage == nil {
		s.OnMessage = (*lineConn).Send
	}
	h := enginetest.NewServer(t, s)
	h.Protocol = codec.Map(compressing.Protocol(),
		func(m Message) (codec.Frame, error) { return codec.Frame{Payload: m.Data}, nil },
		func(_ *pool.Buffer, f codec.Frame) (Message, error) { return Message{Data: f.Payload}, nil })
	return h
}

func wantMessages(t *testing.T, p *enginetest.Peer[codec.Frame], want ...string) {
	t.Helper()
	var got []string
	for m := p.Receive(); m != nil; m = p.Receive() {
		got = append(got, string(m.Payload))
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got %d messages, %.20q; want %d, %.20q (%v)", len(got), got[:min(len(got), 5)], len(want), want[:min(len(want), 5)], p.Err())
	}
}

// manyLines inflate in several steps.
func manyLines() (lines []string) {
	for i := range 4 * inflateStep / 100 {
		lines = append(lines, fmt.Sprintf("%099d\n", i))
	}
	return lines
}

func eachMode(t *testing.T, test func(t *testing.T, s *lineServer)) {
	serverTLS, _ := testcert.Loopback()
	t.Run("on the loop", func(t *testing.T) { test(t, &lineServer{}) })
	t.Run("workers", func(t *testing.T) { test(t, &lineServer{Workers: 2}) })
	t.Run("lockstep", func(t *testing.T) { test(t, &lineServer{Workers: 2, Lockstep: true}) })
	t.Run("TLS", func(t *testing.T) { test(t, &lineServer{TLS: serverTLS}) })
}

// The end of the stream, and TLS's, must wait behind what is still to be inflated.
func TestOverDeliversAllBeforeTheEnd(t *testing.T) {
	eachMode(t, func(t *testing.T, s *lineServer) {
		s.OnOpen = func(c *lineConn) error { c.Pause(); return nil }
		p, lines := simulate(t, s).Connect(), manyLines()
		p.Send(frameOf(strings.Join(lines, "")))
		p.CloseWrite()
		p.Conn().Resume()
		wantMessages(t, p, lines...)
		if closed, ok := errors.AsType[*CloseError](p.Err()); !ok || closed.Code != CloseNormal || !errors.Is(p.Err(), io.EOF) {
			t.Errorf("the connection ended with %v", p.Err())
		}
	})
}

func TestOverDeliversAllBeforeAShutdown(t *testing.T) {
	eachMode(t, func(t *testing.T, s *lineServer) {
		s.OnOpen = func(c *lineConn) error { c.Pause(); return nil }
		s.OnClose = func(*lineConn, *engine.CloseError) { _ = s.Shutdown(context.Background()) } // which only begins it
		h, lines := simulate(t, s), manyLines()
		p := h.Connect()
		p.Send(frameOf(strings.Join(lines, "")))
		_ = h.Connect().Conn().Close()
		h.Advance(time.Second)
		p.Conn().Resume()
		wantMessages(t, p, lines...)
		wantError(t, p.Err(), "shutdown")
	})
}

func TestOverInflatesNoFasterThanTheHandler(t *testing.T) {
	eachMode(t, func(t *testing.T, s *lineServer) {
		var handled atomic.Int64
		s.OnMessage = func(c *lineConn, _ *codec.Frame) error {
			if handled.Add(1) == 1 {
				c.Pause()
			}
			return nil
		}
		const count = 8 << 10
		p := simulate(t, s).Connect()
		p.Send(frameOf(strings.Repeat(pattern(1023)+"\n", count)))
		if held := s.Stats().HeldInput; handled.Load() != 1 || held > 1<<20 || held < inflaterSize {
			t.Errorf("%d bytes are held, after %d messages", held, handled.Load())
		}
		p.Conn().Resume()
		if err := p.Err(); err != nil || handled.Load() != count || s.Stats().HeldInput != 0 {
			t.Errorf("%d messages, %d bytes held, %v", handled.Load(), s.Stats().HeldInput, err)
		}
	})
}

// Each peer sends a few kilobytes that inflate to most of a long line.
func TestOverReassemblesInsideTheInputBudget(t *testing.T) {
	eachMode(t, func(t *testing.T, s *lineServer) {
		const peers, size, budget = 24, 1 << 20, 2 << 20
		s.Limits = engine.Limits{InputBudget: budget}
		s.OnMessage = func(c *lineConn, f *codec.Frame) error { return c.Send(frameOf(fmt.Sprint(len(f.Payload)))) }
		h := simulate(t, s)
		var hoarders []*enginetest.Peer[codec.Frame]
		for range peers {
			hoarders = append(hoarders, h.Connect())
			hoarders[len(hoarders)-1].Send(frameOf(pattern(size)))
		}
		// One message at a time may go beyond the budget, and each connection by a step.
		if held := s.Stats().HeldInput; held < size || held > budget+2*size+peers*(inflaterSize+2*inflateStep) {
			t.Errorf("%d bytes are held", held)
		}
		small := h.Connect()
		small.Send(frameOf("abc\n"))
		wantMessages(t, small, "3\n")
		for _, p := range hoarders {
			p.Send(frameOf("\n"))
		}
		for _, p := range hoarders {
			wantMessages(t, p, fmt.Sprintln(size))
		}
	})
}

func TestOverClosesAPeerThatStallsInsideAMessage(t *testing.T) {
	h := simulate(t, &lineServer{})
	inLine, inCompressed := h.Connect(), h.Connect()
	inLine.Send(frameOf("half a li"))
	inCompressed.Write(encode(true, new(packer).pack(text("a\n")).open()))
	h.Advance(61 * time.Second)
	for _, p := range []*enginetest.Peer[codec.Frame]{inLine, inCompressed} {
		wantError(t, p.Err(), "not complete within")
	}
}

func TestOverPingsAndCloses(t *testing.T) {
	h := simulate(t, &lineServer{OnMessage: func(*lineConn, *codec.Frame) error { return &CloseError{4001, "as asked"} }})
	p := h.Connect()
	h.Advance(21 * time.Second)
	p.Send(frameOf("leave\n"))
	if got, want := p.Bytes(), encode(false, ping(""), closing(4001, "as asked")); string(got) != string(want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// Frames may come in the same read as the handshake, before there is a Codec.
func TestOverTakesFramesBehindTheHandshake(t *testing.T) {
	lines := manyLines()
	flight := withFields(sampleRequest, deflateField) + string(encode(true, ping("p"), new(packer).pack(text(strings.Join(lines, "")))))
	for _, accept := range []func(context.Context, Request) (Response, error){nil, describeVisitor} {
		r := dialRaw(t, listen(t, &lineServer{Protocol: Over(codec.Line(), Config{Compression: CompressEach, Accept: accept}), OnMessage: (*lineConn).Send}), flight)
		r.expectStatus(101)
		r.expect(pong("p"))
		for _, line := range lines {
			r.expect(data(line))
		}
	}
}

func TestOverFramesWhatBypassesTheFirstCodec(t *testing.T) {
	p := simulate(t, &lineServer{OnMessage: func(c *lineConn, f *codec.Frame) error {
		counted := codec.LengthPrefix{Size: 1}.Protocol()
		return errors.Join(c.SendReader(f, strings.NewReader("a body")), c.SetDecoder(counted), c.SetEncoder(counted))
	}}).Connect()
	p.Send(frameOf("head\n\x02h"), frameOf("i"))
	wantMessages(t, p, "head\n", "a body", "\x02hi", "a body")
}

// One server takes lines over TCP and over WebSocket, and a broadcast reaches each client in its own form.
func TestOneServerHasBothTransports(t *testing.T) {
	serverTLS, clientTLS := testcert.Loopback()
	lines := codec.Line()
	text := Over(lines, Config{Text: true, Compression: CompressWithContext})
	var s *lineServer
	s = &lineServer{
		Select: func(first []byte) (codec.Protocol[codec.Frame], *tls.Config, bool) {
			switch first[0] {
			case 'G':
				return text, nil, true
			case tlsHandshake:
				return text, serverTLS, true
			}
			return lines, nil, true
		},
		OnOpen: func(c *lineConn) error { return c.SetEncoder(lines) }, // the same Protocol on every connection
		OnMessage: func(c *lineConn, f *codec.Frame) error {
			if string(f.Payload) == "hello" {
				return c.Send(f)
			}
			engine.Broadcast(s.Conns(), f, nil)
			return nil
		},
	}
	addr := listen(t, s)
	var conns []*lineConn
	for _, client := range []*engine.Client[codec.Frame]{
		{Protocol: lines}, {Protocol: Over(lines, Config{})}, {Protocol: Over(lines, compressing)},
		{Protocol: Over(lines, Config{Compression: CompressWithContext}), TLS: clientTLS},
	} {
		defer func() { _ = client.Shutdown(context.Background()) }()
		c, err := client.Dial(patient(t), addr)
		if err == nil {
			err = c.Call(patient(t), 0, frameOf("hello"), nil)
		}
		if err != nil {
			t.Fatal(err)
		}
		conns = append(conns, c)
	}
	for i, from := range conns {
		news := pattern(100_000 + i)
		if err := from.Send(frameOf(news)); err != nil {
			t.Fatal(err)
		}
		for j, to := range conns {
			if f, err := to.Receive(patient(t)); err != nil || string(f.Payload) != news {
				t.Fatalf("from %d to %d: %v", i, j, err)
			}
		}
	}
}

// A splice makes a WebSocket of a TCP service.
func TestOverCanBeSpliced(t *testing.T) {
	backend, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer backend.Close()
	client := &engine.Client[codec.Frame]{Protocol: codec.Raw()}
	defer func() { _ = client.Shutdown(context.Background()) }()
	r := dialRaw(t, listen(t, &lineServer{
		Protocol: Over(codec.Raw(), Config{}), Workers: 1,
		OnMessage: func(*lineConn, *codec.Frame) error { return errors.New("not spliced") },
		OnOpen: func(c *lineConn) error {
			far, err := client.Dial(c.Context(), backend.Addr().String())
			if err != nil {
				return err
			}
			return engine.Splice(c, far)
		},
	}), sampleRequest)
	r.expectStatus(101)
	accepted, err := backend.Accept()
	if err != nil {
		t.Fatal(err)
	}
	far := startRaw(t, accepted, "!")
	r.expect(data("!"))
	r.write(encode(true, text("to the "), ping("p"), data("service\n")))
	r.expect(pong("p"))
	if line, err := far.in.ReadString('\n'); line != "to the service\n" {
		t.Errorf("the service got %q, %v", line, err)
	}
	_ = far.Close()
	r.expectLast(closing(1000, ""))
}
