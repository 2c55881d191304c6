package websocket

// These tests send files and readers, each of which becomes one message in fragments.

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
)

func fileOf(t *testing.T, content string) *os.File {
	t.Helper()
	f, err := os.Create(filepath.Join(t.TempDir(), "file"))
	if err == nil {
		_, err = f.WriteString(content)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func TestFileAndReaderAreOneMessageEach(t *testing.T) {
	content := noise(1, 150_000) + pattern(150_000)
	sizes := []int{0, 1, 126, 16 << 10, 64 << 10, len(content)}
	// The heads resemble each other, so a compressor with context refers across the files.
	head := &Message{Text: true, Data: []byte(pattern(300))}
	for mode := range CompressWithContext + 1 {
		for _, fromClient := range []bool{false, true} {
			t.Run(fmt.Sprintf("compression %d, from the client %t", mode, fromClient), func(t *testing.T) {
				f, got := fileOf(t, content), make(chan *Message, 4*len(sizes))
				sendAll := func(c *conn) (err error) {
					for _, size := range sizes {
						err = errors.Join(err, c.SendFile(head, f, 0, int64(size)), c.SendReader(head, strings.NewReader(content[:size])))
					}
					return err
				}
				s := &server{OnOpen: sendAll}
				if fromClient {
					s = &server{OnMessage: func(_ *conn, m *Message) error { got <- m.Clone(); return nil }}
				}
				c, err := dial(t, serve(t, Config{Compression: mode}, s), Config{Compression: mode}, nil)
				if err == nil && fromClient {
					err = sendAll(c)
				}
				if err != nil {
					t.Fatal(err)
				}
				for _, size := range sizes {
					body := &Message{Data: []byte(content[:size])}
					for _, want := range []*Message{head, body, head, body} {
						var m *Message
						if fromClient {
							m = await(t, "a message", got)
						} else if m, err = c.Receive(patient(t)); err != nil {
							t.Fatalf("at size %d: %v", size, err)
						}
						if m.Text != want.Text || !bytes.Equal(m.Data, want.Data) {
							t.Fatalf("at size %d, got %d bytes, want %d; text: %t", size, len(m.Data), len(want.Data), m.Text)
						}
					}
				}
			})
		}
	}
}

func TestPingIsAnsweredBetweenFragments(t *testing.T) {
	pipe, feed := io.Pipe()
	r := dialRaw(t, serve(t, Config{}, &server{OnOpen: func(c *conn) error {
		return errors.Join(c.SendReader(nil, pipe), c.Send(&Message{Text: true, Data: []byte("behind")}))
	}}), sampleRequest)
	defer feed.Close()
	r.expectStatus(101)
	_, _ = feed.Write([]byte("first"))
	r.expect(data("first").open())
	r.write(encode(true, ping("there?")))
	r.expect(pong("there?"))
	_, _ = feed.Write([]byte("second"))
	r.expect(more("second"))
	_ = feed.Close()
	r.expect(last(""), text("behind"))
}

func TestCloseFrameWaitsForTheLastFragment(t *testing.T) {
	content := noise(2, 300_000)
	f := fileOf(t, content)
	r := dialRaw(t, serve(t, Config{}, &server{OnOpen: func(c *conn) error {
		return errors.Join(c.SendFile(nil, f, 0, int64(len(content))), c.Close())
	}}), sampleRequest)
	r.expectStatus(101)
	wire, err := io.ReadAll(r.in)
	if err != nil {
		t.Fatal(err)
	}
	sent := withoutReasons(decode(t, false, wire))
	var whole strings.Builder
	for _, fragment := range sent[:len(sent)-1] {
		whole.WriteString(fragment.payload)
	}
	if n := len(sent); whole.String() != content || n < 3 || sent[0].first != 0x02 || sent[n-2].first != 0x80 || sent[n-1] != closing(1000, "") {
		t.Errorf("got %v", sent)
	}
}

func TestFailedReaderNeverFinishesItsMessage(t *testing.T) {
	failure := errors.New("the disk is gone")
	p := enginetest.NewServer(t, &server{Protocol: Config{}.Protocol(), OnMessage: (*conn).Send}).Connect()
	if err := p.Conn().SendReader(nil, io.MultiReader(strings.NewReader("half"), iotest.ErrReader(failure))); err != nil {
		t.Fatal(err)
	}
	if m := p.Receive(); m != nil || !errors.Is(p.Err(), failure) {
		t.Errorf("got %v, and closed with %v", m, p.Err())
	}
}

func TestKeepAlivePingDoesNotDamageAMessageInFragments(t *testing.T) {
	const size = 2 << 20
	limits := engine.Limits{KeepAlive: time.Second, ReadTimeout: 3 * time.Second}
	h := enginetest.NewServer(t, &server{Protocol: Config{}.Protocol(), OnMessage: (*conn).Send, Limits: limits})
	p, content := h.Connect(), strings.NewReader(pattern(size))
	p.Stall(true)
	if err := p.Conn().SendReader(nil, content); err != nil {
		t.Fatal(err)
	}
	h.Advance(2 * time.Second) // a ping is due while the message is unfinished
	p.Stall(false)
	h.Advance(10 * time.Second)
	if m := p.Receive(); m == nil || string(m.Data) != pattern(size) || p.Err() != nil {
		t.Errorf("the message has not arrived: %v", p.Err())
	}
}

func TestPeersCloseEndsAMessageInFragments(t *testing.T) {
	pipe, feed := io.Pipe()
	defer feed.Close()
	closed := make(chan *engine.CloseError, 1)
	r := dialRaw(t, serve(t, Config{}, &server{
		OnOpen:  func(c *conn) error { return c.SendReader(nil, pipe) },
		OnClose: func(_ *conn, e *engine.CloseError) { closed <- e },
	}), sampleRequest)
	r.expectStatus(101)
	_, _ = feed.Write([]byte("first"))
	r.expect(data("first").open())
	r.write(encode(true, closing(1001, "")))
	r.expectLast(closing(1001, ""))
	_ = r.Close()
	e := await(t, "OnClose", closed)
	if _, err := feed.Write([]byte("second")); e.Reason != codec.ReasonNetwork || !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("closed with %v, and a write to the reader gave %v", e, err)
	}
}
