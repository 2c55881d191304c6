package codec_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/codectest"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
	"github.com/framewire-go/framewire/internal/testkit/pair"
	"github.com/framewire-go/framewire/pool"
)

// tally is a wrapper that counts the messages in both directions.
type tally[M any] struct {
	codec.Codec[M]
	count *atomic.Int64
}

func (c tally[M]) Decode(src []byte, m *M) (n int, ok bool, err error) {
	if n, ok, err = c.Codec.Decode(src, m); ok {
		c.count.Add(1)
	}
	return n, ok, err
}

func (c tally[M]) Encode(dst *pool.Buffer, m M) error {
	c.count.Add(1)
	return c.Codec.Encode(dst, m)
}

func tallied[M any](p codec.Protocol[M], count *atomic.Int64) codec.Protocol[M] {
	return codec.Wrap(p, func(inner codec.Codec[M], _ codec.Env) codec.Codec[M] { return tally[M]{inner, count} })
}

// meter is a wrapper that counts the bytes that it opens.
type meter struct {
	codec.Layer
	opened int
}

func (l *meter) Open(src []byte) (plain []byte, n int, err error) {
	plain, n, err = l.Layer.Open(src)
	l.opened += len(plain)
	return plain, n, err
}

func metered[M any](p codec.Protocol[M]) codec.Protocol[M] {
	p.Layers = []codec.NewLayer{codec.WrapLayer(p.Layers[0], func(inner codec.Layer, _ codec.Env) codec.Layer { return &meter{Layer: inner} })}
	return p
}

func unchanged[M any](p codec.Protocol[M]) codec.Protocol[M] {
	return codec.Map(p, func(m M) (M, error) { return m, nil }, func(_ *pool.Buffer, m M) (M, error) { return m, nil })
}

var compressing = websocket.Config{Compression: websocket.CompressEach}

func TestAWrappedWebSocketLosesNothing(t *testing.T) {
	type conn = engine.Conn[websocket.Message]
	var count atomic.Int64
	ws := compressing.Protocol()
	for name, p := range map[string]codec.Protocol[websocket.Message]{
		"Wrap": tallied(ws, &count), "Map": unchanged(ws), "both": unchanged(tallied(unchanged(ws), &count)), "WrapLayer": metered(metered(ws)),
	} {
		t.Run(name, func(t *testing.T) {
			h := enginetest.NewServer(t, &engine.Server[websocket.Message]{Protocol: p, OnMessage: func(c *conn, m *websocket.Message) error {
				return c.SendReader(m, strings.NewReader("a file"))
			}})
			h.Protocol = ws
			peer, large := h.Connect(), &websocket.Message{Data: bytes.Repeat([]byte("ab"), 500)}
			if peer.Send(large); peer.Err() != nil {
				t.Fatal(peer.Err())
			}
			if sent := peer.Bytes(); len(sent) > 100 || !bytes.HasSuffix(sent, []byte("\x02\x06a file\x80\x00")) {
				t.Errorf("the echo and the file are %q", sent)
			}
			if agreed, _ := websocket.HandshakeOf(peer.Conn().Layers()); !agreed.Compressed {
				t.Error("the handshake is hidden")
			}
			h.Advance(21 * time.Second)
			_ = peer.Conn().Close()
			if got := string(peer.Bytes()); got != "\x89\x00"+"\x88\x02\x03\xe8" {
				t.Errorf("got %q, want a ping and a close frame", got)
			}

			end := connected(t, p).Server
			if end.Codec.Expansion() == nil || !end.Stack.CloseIsFinal() {
				t.Error("Expansion or CloseIsFinal is lost")
			}
		})
	}
	if count.Load() != 4 {
		t.Errorf("the two tallies have seen %d messages, want two each", count.Load())
	}
}

func connected[M any](t *testing.T, p codec.Protocol[M]) pair.Pair[M] {
	t.Helper()
	ends, err := pair.New(p, p, codec.Env{})
	if err == nil {
		err = ends.Handshake(0)
	}
	if err != nil {
		t.Fatal(err)
	}
	return ends
}

func TestAWrappedLayerLosesNothing(t *testing.T) {
	own, wrapped := connected(t, dtronix.Secure()), connected(t, metered(dtronix.Secure()))
	if a, b := own.Client.Stack.Hold()+own.Server.Stack.Hold(), wrapped.Client.Stack.Hold()+wrapped.Server.Stack.Hold(); a == 0 || a != b {
		t.Errorf("the pause after the handshake is %v, want %v", b, a)
	}
	message := dtronix.NewMessage([]byte("hello"))
	if err := errors.Join(wrapped.Client.Send(message), wrapped.Client.Close(codec.ReasonShutdown, nil)); err != nil {
		t.Fatal(err)
	}
	sent, _ := wrapped.Client.Output()
	wrapped.Server.Feed(sent)
	_, _ = wrapped.Server.Next(new(dtronix.Message))
	if _, err := wrapped.Server.Next(new(dtronix.Message)); !errors.Is(err, codec.ErrPeerClosed) {
		t.Errorf("the close record is lost: %v", err)
	}
	if layers := wrapped.Server.Stack.Layers(); len(layers) != 2 || layers[1].(*meter).opened == 0 {
		t.Errorf("the Layers are %v", layers)
	}
}

// courteous is a wrapper with a ping and a close frame of its own.
type courteous struct{ codec.Codec[websocket.Message] }

func (c courteous) Ping(dst *pool.Buffer) { _ = c.Encode(dst, websocket.Message{Data: []byte("hi")}) }

func (c courteous) Close(dst *pool.Buffer, _ codec.Reason, _ error) {
	_ = c.Encode(dst, websocket.Message{Data: []byte("bye")})
}

func TestAWrappersOwnHousekeepingGoesFirst(t *testing.T) {
	p := codec.Wrap(compressing.Protocol(), func(inner codec.Codec[websocket.Message], _ codec.Env) codec.Codec[websocket.Message] {
		if _, ok := inner.(codec.Pinger); ok {
			t.Error("a wrapper could pass Ping on, and so have it called twice")
		}
		return courteous{inner}
	})
	end := connected(t, p).Server
	end.Ping()
	_ = end.Close(codec.ReasonClosed, nil)
	if got, _ := end.Output(); string(got) != "\x82\x02hi\x89\x00"+"\x82\x03bye\x88\x02\x03\xe8" {
		t.Errorf("got %q", got)
	}
}

func TestAWrapperSeesEveryMessage(t *testing.T) {
	var count atomic.Int64
	if raw := connected(t, tallied(codec.Raw(), &count)).Server.Codec; raw.Verbatim() != nil || raw.Vectored() != nil || raw.Unframed() {
		t.Error("messages could pass by the wrapper")
	}
	for framer, want := range map[*framer]bool{new(codec.Line()): false, new(codec.LineOrEOF()): true} {
		count.Store(0)
		var f codec.Frame
		ok, err := connected(t, tallied(*framer, &count)).Server.Codec.Finisher().Finish([]byte("last"), &f)
		if ok != want || err != nil || (count.Load() == 1) != want || want && string(f.Payload) != "last" {
			t.Errorf("the last line: %t, %q, %v, with %d counted", ok, f.Payload, err, count.Load())
		}
	}
}

func TestStatelessNeedsBothCodecs(t *testing.T) {
	describe := func(c interface{ Variant() (uint32, bool) }) string {
		if variant, stateless := c.Variant(); stateless {
			return fmt.Sprint("variant ", variant)
		}
		return "has state"
	}
	ws := connected(t, unchanged(compressing.Protocol()))
	got := []string{
		describe(ws.Server.Codec), describe(ws.Client.Codec), describe(connected(t, unchanged(codec.Line())).Server.Codec),
		describe(connected(t, tallied(codec.Line(), nil)).Server.Codec), describe(connected(t, tallied(compressing.Protocol(), nil)).Server.Codec),
		describe(connected(t, unchanged(tallied(codec.Line(), nil))).Server.Codec),
	}
	if want := []string{"variant 15", "has state", "variant 0", "has state", "has state", "has state"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// number is typed on lines, and allocates nothing.
var number = codec.Map(codec.LineOrEOF(),
	func(f codec.Frame) (n int, err error) {
		for _, digit := range f.Payload {
			if digit < '0' || digit > '9' {
				return 0, errors.New("not a number")
			}
			n = (10*n + int(digit-'0')) % 1e6
		}
		return n, nil
	},
	func(scratch *pool.Buffer, n int) (codec.Frame, error) {
		if n < 0 {
			return codec.Frame{}, errors.New("negative")
		}
		return codec.Frame{Payload: strconv.AppendInt(scratch.Extend(20)[:0], int64(n), 10)}, nil
	})

// reusing builds each message in the slice of the one that it is handed, as a Codec may.
type reusing struct{ codec.Codec[codec.Frame] }

func (c reusing) Decode(src []byte, f *codec.Frame) (n int, ok bool, err error) {
	room := f.Payload[:0]
	n, ok, err = c.Codec.Decode(src, f)
	f.Payload = append(room, f.Payload...)
	return n, ok, err
}

func TestWrappersKeepTheContract(t *testing.T) {
	reused := codec.Wrap(codec.Line(), func(inner codec.Codec[codec.Frame], _ codec.Env) codec.Codec[codec.Frame] { return reusing{inner} })
	samples := []websocket.Message{{}, {Text: true, Data: bytes.Repeat([]byte("ab"), 100)}}
	err := errors.Join(
		codectest.Check(codectest.Config[codec.Frame]{Protocol: unchanged(reused), Messages: frames("one", "two"), MayAllocate: true}),
		codectest.Check(codectest.Config[int]{Protocol: number, Messages: []int{0, 7, 123456}}),
		codectest.Check(codectest.Config[int]{Protocol: metered(websocket.Over(number, compressing)), Messages: []int{0, 7, 123456}}),
		codectest.Check(codectest.Config[websocket.Message]{Protocol: unchanged(tallied(metered(compressing.Protocol()), new(atomic.Int64))), Messages: samples}),
	)
	if err != nil {
		t.Error(err)
	}
}

func TestMapReportsErrors(t *testing.T) {
	peer := enginetest.NewServer(t, &engine.Server[int]{Protocol: number, OnMessage: func(c *engine.Conn[int], n *int) error {
		if c.Send(new(-1)) == nil {
			t.Error("the error of encode is lost")
		}
		return c.Send(n)
	}}).Connect()
	peer.Write([]byte("1\nx\n2\n"))
	closed, _ := errors.AsType[*engine.CloseError](peer.Err())
	if got := string(peer.Bytes()); got != "1\n" || closed == nil || closed.Reason != codec.ReasonMalformed || !strings.Contains(closed.Error(), "not a number") {
		t.Errorf("got %q, %v", got, closed)
	}
	if unchanged(codec.Delimiter("")).Err == nil || unchanged(framer{}).NewCodec != nil {
		t.Error("an unusable Protocol has become usable")
	}
}
