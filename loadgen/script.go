package loadgen

// This file checks a Workload against a run's settings, before anything is sent.

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/loadgen/internal/conversation"
	"github.com/framewire-go/framewire/loadgen/internal/match"
	"github.com/framewire-go/framewire/loadgen/internal/scenario"
	"github.com/framewire-go/framewire/pool"
)

// script is a Workload as it applies to one Config. All the endpoints of a run share it, as
// do the trials of a search.
type script[M any] struct {
	Workload[M]
	config            *Config
	oneWay, datagrams bool

	payloads     payloads
	conversation *conversation.Settings // nil without a scenario
	filler       *scenario.Filler       // for ProtocolFor
	transcript   *transcript            // nil without Config.Debug
}

// newScript takes a valid Config with its defaults filled in.
func newScript[M any](w Workload[M], c *Config) (_ *script[M], err error) {
	if err := w.check(c); err != nil {
		return nil, err
	}
	s := &script[M]{
		Workload: w, config: c, oneWay: c.Replies == NoReplies, datagrams: c.overUDP(),
		payloads: newPayloads(c), transcript: newTranscript(c.Debug),
	}
	if c.Replies != VerifyReplies {
		s.Check = nil
	}
	if s.Protocol, err = s.withLineEnds(w.Protocol); err != nil {
		return nil, err
	}
	var fitted *scenario.Scenario
	if c.Scenario != nil {
		if fitted, err = s.fitScenario(); err != nil {
			return nil, fmt.Errorf("loadgen: %w", err)
		}
	}
	s.filler = scenario.NewFiller(fitted)
	for id := c.Shard; id < c.Connections+c.Idle && s.ProtocolFor != nil; id += max(c.Shards, 1) {
		if _, err := s.protocolOf(id, 0); err != nil {
			return nil, fmt.Errorf("loadgen: %w", err)
		}
	}
	return s, nil
}

// check reports what w lacks for c.
func (w *Workload[M]) check(c *Config) error {
	switch {
	case w.Protocol.Err != nil:
		return w.Protocol.Err
	case w.Protocol.NewCodec == nil || w.Build == nil:
		return errors.New("loadgen: the Workload needs a Protocol and Build")
	case w.Check == nil && c.Replies == VerifyReplies && c.Scenario == nil:
		return errors.New("loadgen: the Workload needs Check, unless Config.Replies is CountReplies or NoReplies")
	case w.Text == nil && (c.Scenario != nil || w.ReplySize != nil):
		return errors.New("loadgen: the Workload needs Text, for a scenario or for ReplySize")
	case w.ReplySize != nil && c.Scenario == nil && c.MinSize == 0:
		return errors.New("loadgen: an empty request would send nothing, since this protocol has no framing")
	case w.ProtocolFor != nil && c.overUDP():
		return errors.New("loadgen: UDP has no handshake, so the Workload takes no ProtocolFor")
	case slices.Contains(c.targets(), ""):
		return errors.New("loadgen: Config.Addr is empty")
	}
	return nil
}

func (s *script[M]) withLineEnds(p codec.Protocol[M]) (codec.Protocol[M], error) {
	if s.config.CRLF {
		return withCRLF(p)
	}
	return p, nil
}

// fitScenario also finds the messages that the protocol cannot send.
func (s *script[M]) fitScenario() (*scenario.Scenario, error) {
	c := s.config
	framing := scenario.Framing{
		Bytes: s.ReplySize != nil && !s.datagrams, Datagrams: s.datagrams, OneWay: s.oneWay,
		Lines: lineEnd(s.Protocol) != "", Split: s.Split,
	}
	fitted, err := c.Scenario.compiled.For(framing)
	if err != nil {
		return nil, err
	}
	s.conversation = &conversation.Settings{
		Scenario: fitted, Framing: framing, Seed: c.Seed, Verify: c.Replies == VerifyReplies, Connections: c.Connections, Idle: c.Idle,
	}
	// A codec with state may refuse a message only because no server has answered it. A
	// client's side can have state that does no such thing, as WebSocket's masks are.
	if stateless, ok := newCodec(s.Protocol, false).(codec.Stateless); !ok || !stateless.Stateless() {
		return fitted, nil
	}
	var (
		m       M
		encoded pool.Buffer
		encoder = newCodec(s.Protocol, true)
	)
	defer encoded.Release()
	return fitted, fitted.Rehearse(func(message []byte, binary bool) error {
		encoded.Truncate(0)
		s.Build(&m, Request{Payload: message, Binary: binary})
		if err := encoder.Encode(&encoded, m); err != nil || !s.datagrams || encoded.Len() <= maxDatagram {
			return err
		}
		return fmt.Errorf("its %d bytes do not fit in a datagram, which holds %d", encoded.Len(), maxDatagram)
	})
}

// newCodec returns one that belongs to no connection.
func newCodec[M any](p codec.Protocol[M], client bool) codec.Codec[M] {
	const maxFrames = 1 << 16
	return p.NewCodec(codec.Env{Client: client, MaxMessageSize: maxReply, MaxFrames: maxFrames, Control: io.Discard})
}

// protocolOf returns what a connection speaks when it has been dialled so many times before.
func (s *script[M]) protocolOf(id int, dials uint64) (codec.Protocol[M], error) {
	if s.ProtocolFor == nil {
		return s.Protocol, nil
	}
	c := s.config
	values := s.filler.Values(c.Seed, id, dials*uint64(c.Connections+c.Idle)+uint64(id), time.Now().UnixNano())
	var mistake error
	p := s.ProtocolFor(func(text string, escape func(string) string) string {
		filled, err := s.filler.Fill(text, escape, values)
		mistake = cmp.Or(mistake, err)
		return filled
	})
	if err := cmp.Or(mistake, p.Err); err != nil {
		return p, fmt.Errorf("the placeholders in the handshake of connection %d: %w", id, err)
	}
	return s.withLineEnds(p)
}

// payloadsOf stamps generated payloads over UDP, where a reply must show its request.
func (s *script[M]) payloadsOf(id int) *connectionPayloads {
	return &connectionPayloads{
		all: &s.payloads, first: s.payloads.first(id),
		stamped: s.datagrams && s.payloads.given == nil, stamper: match.Stamper(uint64(id) + s.config.Seed%maxConnections),
	}
}
