package mqttmtd

import (
	"errors"
	"fmt"
	"sync"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// Issuer returns the protocol between the issuer and its clients. It carries
// keys in plaintext, so it belongs over TLS.
//
// A connection carries one request and one response. A second Send fails, and
// whatever arrives behind the first packet is dropped. A server that closes
// without having answered, as on a malformed request or a handler's error,
// answers with StatusError.
func Issuer() codec.Protocol[Message] { return exchangeProtocol(IssuerRequest, IssuerResponse) }

// Verifier returns the protocol between the verifier and its clients.
// Connections behave as they do for [Issuer].
func Verifier() codec.Protocol[Message] { return exchangeProtocol(VerifierRequest, VerifierResponse) }

func exchangeProtocol(request, response Type) codec.Protocol[Message] {
	return codec.Protocol[Message]{NewCodec: func(env codec.Env) codec.Codec[Message] {
		if env.Client {
			return &exchange{in: response, out: request, limit: env.MaxMessageSize}
		}
		return &serverExchange{exchange{in: request, out: response, limit: env.MaxMessageSize}}
	}}
}

var (
	errSecondPacket = errors.New("mqttmtd: a connection carries one request and one response")
	errUnaskedSet   = errors.New("mqttmtd: the issuer sent tokens that were not asked for")
)

// exchange is one side of a connection: it receives one packet and sends one.
type exchange struct {
	in, out  Type
	received bool // belongs to Decode
	sent     bool // belongs to Encode
	limit    int

	mu    sync.Mutex
	asked setShape // from the issuer request, whichever way that went
}

func (e *exchange) Decode(src []byte, m *Message) (n int, ok bool, err error) {
	if e.received {
		return len(src), false, nil
	}
	t, err := parseHeader(src)
	if t == 0 {
		return 0, false, err
	}
	if t != e.in {
		return 0, false, fmt.Errorf("%w: %s where %s was expected", errHeader, t, e.in)
	}
	asked := e.request()
	if asked.tokens == 0 && startsSet(src, t) {
		return 0, false, errUnaskedSet
	}
	if n, err = m.parse(src, t, asked, e.limit); n == 0 {
		return 0, false, err
	}
	e.received = true
	e.remember(m)
	return n, true, nil
}

func (e *exchange) Encode(dst *pool.Buffer, m Message) error {
	if m.Type != e.out {
		return fmt.Errorf("mqttmtd: this side sends %s, not %s", e.out, m.Type)
	}
	if e.sent {
		return errSecondPacket
	}
	// The client would misread a set of any other shape, and never know.
	if asked := e.request(); m.Type == IssuerResponse && m.Status == StatusSuccess && m.shape() != asked {
		return fmt.Errorf("mqttmtd: a %d-byte key and %d tokens do not answer a request for a %d-byte key and %d tokens",
			len(m.Key), m.shape().tokens, asked.keySize, asked.tokens)
	}
	if err := encode(dst, &m, e.limit); err != nil {
		return err
	}
	e.sent = true
	e.remember(&m)
	return nil
}

func (e *exchange) remember(m *Message) {
	if m.Type == IssuerRequest {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.asked = m.shape()
	}
}

func (e *exchange) request() setShape {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.asked
}

// serverExchange leaves no client without an answer.
type serverExchange struct{ exchange }

func (e *serverExchange) Close(dst *pool.Buffer, _ codec.Reason, _ error) {
	_ = e.Encode(dst, Message{Type: e.out, Status: StatusError}) // fails only if the answer has gone
}

func encode(dst *pool.Buffer, m *Message, limit int) error {
	if err := m.check(limit); err != nil {
		return err
	}
	m.appendTo(dst.Extend(m.size())[:0])
	return nil
}

// startsSet reports whether src, whose header gave type t, is known to be a
// successful issuer response.
func startsSet(src []byte, t Type) bool {
	return t == IssuerResponse && len(src) >= statusEnd && Status(src[headerSize]) == StatusSuccess
}
