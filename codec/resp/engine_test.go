package resp_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
	"github.com/framewire-go/framewire/pool"
)

type conn = engine.Conn[resp.Value]

func TestAPushIsNeverAReply(t *testing.T) {
	mapped := codec.Map(resp.Protocol(),
		func(v resp.Value) (resp.Value, error) { return v, nil }, func(_ *pool.Buffer, v resp.Value) (resp.Value, error) { return v, nil })
	for name, p := range map[string]codec.Protocol[resp.Value]{"alone": resp.Protocol(), "Map": mapped, "Over": websocket.Over(mapped, websocket.Config{})} {
		for workers := range 2 {
			var pushes, replies []string
			peer := enginetest.NewClient(t, &engine.Client[resp.Value]{Protocol: p, Workers: workers, OnMessage: func(_ *conn, v *resp.Value) error {
				pushes = append(pushes, v.String())
				return nil
			}}).Connect()
			for range 2 {
				err := peer.Conn().CallAsync(context.Background(), 0, new(resp.Command("GET", "k")), func(v *resp.Value, err error) {
					if err == nil {
						replies = append(replies, v.String())
					}
				})
				if err != nil {
					t.Fatal(err)
				}
			}
			peer.Write([]byte(">1\r\n+first\r\n" + "+a\r\n" + "|1\r\n+k\r\n+v\r\n>1\r\n+second\r\n" + "*1\r\n>1\r\n+b\r\n"))
			if !slices.Equal(pushes, []string{"first", "second"}) || len(replies) != 2 || replies[0] != "a" {
				t.Errorf("%s, %d workers: the pushes are %q, and the replies %q", name, workers, pushes, replies)
			}
		}
	}
}

func TestAServerSaysWhyItHangsUp(t *testing.T) {
	for request, want := range map[string]string{
		"PING\r\n*2\r\n$4\r\nECHO\r\n$4\r\ncafé\r\n": "+OK\r\n-ERR Protocol error: a bulk_string of 4 bytes is not followed by CR LF\r\n",
		"SET name O'Neil\r\n":                        "-ERR Protocol error: a quote in the command is never closed\r\n",
		"*70001\r\n":                                 "-ERR Protocol error: message too large: 70001 elements, limit 65536\r\n",
		"*1\n":                                       `-ERR Protocol error: the line "*1\n" ends in LF without CR` + "\r\n",
		"*1\r\n$4\r\nPI":                             "-ERR the command took too long to arrive\r\n",
		"PANIC\r\n":                                  "-ERR internal error\r\n",
		"QUIT\r\n":                                   "+OK\r\n",
		"PING\r\n":                                   "+OK\r\n", // and nothing at the idle timeout
	} {
		h := enginetest.NewServer(t, newOKServer())
		peer := h.Connect()
		peer.Write([]byte(request))
		h.Advance(3 * time.Minute)
		if got := string(peer.Bytes()); got != want || peer.Err() == nil {
			t.Errorf("%q: got %q, %v; want %q", request, got, peer.Err(), want)
		}
	}
}

func newOKServer() *engine.Server[resp.Value] {
	return &engine.Server[resp.Value]{
		Protocol: resp.Protocol(), Logger: slog.New(slog.DiscardHandler), Limits: engine.Limits{MaxConnections: 1},
		OnMessage: func(c *conn, v *resp.Value) error {
			if v.String() == "PANIC" {
				panic("a private cause")
			}
			err := c.Send(&resp.Value{Kind: resp.SimpleString, Bytes: []byte("OK")})
			if v.String() == "QUIT" {
				err = errors.New("a private cause")
			}
			return err
		},
	}
}

func TestAFullServerSaysSo(t *testing.T) {
	h := enginetest.NewServer(t, newOKServer())
	h.Connect()
	if got := string(h.Connect().Bytes()); got != "-ERR max number of clients reached\r\n" {
		t.Errorf("got %q", got)
	}
}

func TestAClientSendsNoError(t *testing.T) {
	peer := enginetest.NewClient(t, &engine.Client[resp.Value]{Protocol: resp.Protocol(), OnMessage: (*conn).Send}).Connect()
	peer.Write([]byte("?\r\n"))
	if got := peer.Bytes(); len(got) > 0 || !strings.Contains(peer.Err().Error(), "no value starts") {
		t.Errorf("got %q, %v", got, peer.Err())
	}
}
