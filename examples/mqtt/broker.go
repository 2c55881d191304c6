package main

import (
	"bytes"
	"errors"
	"sync"
	"time"

	"github.com/framewire-go/framewire/engine"
)

type conn = engine.Conn[packet]

type broker struct {
	topics engine.Topics[packet]

	mu      sync.Mutex
	clients map[string]*conn // by their identifier, if they gave one
}

func newBroker() *broker {
	// QoS 0 allows for loss, so a subscriber that is behind misses messages and stays.
	return &broker{topics: engine.Topics[packet]{Slow: engine.DropMessages}, clients: map[string]*conn{}}
}

// session is what the broker remembers of a connection. Nothing outlasts the connection.
type session struct {
	connected bool
	clientID  string
	will      *packet // published unless the client leaves with a DISCONNECT
}

// The return codes of a CONNACK (section 3.2.2.3) and a SUBACK (section 3.9.3).
const (
	accepted      = 0x00
	badVersion    = 0x01
	badIdentifier = 0x02
	notSubscribed = 0x80
)

func (b *broker) handle(c *conn, p *packet) error {
	s := engine.State[session](c)
	if s.connected == (p.kind == connect) {
		return errors.New("mqtt: a CONNECT must come first, and only once")
	}
	switch p.kind {
	case connect:
		return b.connect(c, s, p)
	case publish:
		_, err := b.topics.Publish(string(p.topic), p)
		return err
	case subscribe:
		codes := make([]byte, len(p.filters))
		for i, filter := range p.filters {
			if hasWildcard(filter) || b.topics.Join(c, string(filter)) != nil {
				codes[i] = notSubscribed
			}
		}
		return c.Send(&packet{kind: subAck, id: p.id, codes: codes})
	case unsubscribe:
		for _, filter := range p.filters {
			b.topics.Leave(c, string(filter))
		}
		return c.Send(&packet{kind: unsubAck, id: p.id})
	case pingReq:
		return c.Send(&packet{kind: pingResp})
	}
	s.will = nil // it is a DISCONNECT
	return c.Close()
}

func (b *broker) connect(c *conn, s *session, p *packet) error {
	answer := func(code byte) error { return c.Send(&packet{kind: connAck, codes: []byte{code}}) }
	switch {
	case p.otherVersion:
		return errors.Join(answer(badVersion), errors.New("mqtt: only version 3.1.1 is supported"))
	case len(p.clientID) == 0 && !p.cleanSession:
		return errors.Join(answer(badIdentifier), errors.New("mqtt: a session that is to be kept needs an identifier"))
	}
	s.connected, s.clientID = true, string(p.clientID)
	if p.topic != nil {
		s.will = &packet{kind: publish, topic: bytes.Clone(p.topic), payload: bytes.Clone(p.payload)}
	}

	// A client may be silent for half as long again as it says (section 3.1.2.10).
	if p.keepAlive > 0 {
		c.SetReadTimeout(time.Duration(p.keepAlive) * 1500 * time.Millisecond)
	} else {
		c.SetReadTimeout(-1)
	}
	if s.clientID != "" {
		b.mu.Lock()
		defer b.mu.Unlock()
		if earlier := b.clients[s.clientID]; earlier != nil {
			earlier.CloseWithError(errors.New("mqtt: another connection has taken the client's identifier"))
		}
		b.clients[s.clientID] = c
	}
	return answer(accepted)
}

func (b *broker) closed(c *conn, _ *engine.CloseError) {
	s := engine.State[session](c)
	if s.will != nil {
		_, _ = b.topics.Publish(string(s.will.topic), s.will) // a will is far below the size limit
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.clients[s.clientID] == c {
		delete(b.clients, s.clientID)
	}
}
