package clients

import (
	"bufio"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// sound is how many messages a faulty server gets right: more than one period of
// the sequence.
const sound = 600

// serveFaulty echoes, or pushes the sequence. After the sound messages it sends one
// that is altered, if told to, and ends its stream.
func serveFaulty(ln net.Listener, push, alter bool) {
	c, err := ln.Accept()
	if err != nil {
		return
	}
	defer c.Close()
	r, payloads := bufio.NewReader(c), wire.NewSequence()
	for i := range uint(sound + 1) {
		payload := payloads.At(i)
		if !push {
			if payload, err = wire.ReadPayload(r); err != nil {
				return
			}
		}
		message := wire.AppendMessage(nil, payload, 1)
		if i == sound {
			if !alter {
				break
			}
			message[len(message)-1]++
		}
		if _, err := c.Write(message); err != nil {
			return
		}
	}
	// Closing with requests unread would be a reset, which could overtake the replies.
	_ = c.(*net.TCPConn).CloseWrite()
	_, _ = io.Copy(io.Discard, r)
}

func runAgainstFault(t *testing.T, client string, use Use, alter bool) (messages int, err error) {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer ln.Close()
	go serveFaulty(ln, use.Style == Receive, alter)

	var r Runner
	if err := r.Aim(Job{client, use, ln.Addr().String()}, nil); err != nil {
		t.Fatal(err)
	}
	if err := r.Connect(1, nil); err != nil {
		t.Fatal(err)
	}
	err = r.Echo(time.Minute, &messages)
	return messages, err
}

func TestWrongAndMissingMessagesAreCaught(t *testing.T) {
	for _, client := range []string{Framewire, Net} {
		for _, use := range []Use{{Call, 1}, {SharedCall, 16}, {SendReceive, 1}, {Receive, 1}} {
			t.Run(client+"/"+string(use.Style), func(t *testing.T) {
				if n, err := runAgainstFault(t, client, use, true); !errors.Is(err, errWrongReply) || n != sound {
					t.Errorf("altered: got %v after %d messages, want %v after %d", err, n, errWrongReply, sound)
				}
				if n, err := runAgainstFault(t, client, use, false); !errors.Is(err, io.EOF) || n != sound {
					t.Errorf("missing: got %v after %d messages, want EOF after %d", err, n, sound)
				}
			})
		}
	}
}
