package websocket

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/framewire-go/framewire/codec"
)

const defaultMaxHandshakeSize = 16 << 10

// Config holds the settings of a server or a client. With the zero value, a server
// accepts any path and refuses pages from other origins, and a client asks for "/".
type Config struct {
	// Host is the Host field of a client's request, such as "example.com:8080".
	// The address that is dialled does not set it. Empty means "localhost".
	Host string

	// Path is the path that a client asks for, escaped as in a URL and with any
	// query, such as "/feed?since=5". Empty means "/".
	Path string

	// Header holds fields to add to a client's request, or to a server's response
	// when it accepts one. It may be an http.Header. It may not hold Host, nor the
	// fields that make up the upgrade.
	Header map[string][]string

	// Subprotocols lists the subprotocols that this side speaks, the preferred one
	// first. A client offers them all. A server takes the first that was offered,
	// and accepts the client without one if none was.
	Subprotocols []string

	// Origins lists the origins, besides the server's own host, whose pages may
	// connect. An entry is like "https://example.com" or "https://*.example.com";
	// "*" allows every page. "file://" and "null" are what files and packaged apps
	// send, and any page can send "null". A request without an Origin field does not
	// come from a page, and is allowed.
	Origins []string

	// Accept, if set, decides on each well-formed request from an allowed origin.
	// It runs on one of the engine's handshake workers, so it may block, until ctx
	// ends with the connection or the handshake's timeout. An error refuses the
	// request with status 500, and is reported to the server but not to the client.
	//
	// From ctx, engine.PeerOf returns the client's address, TLS state and PROXY fields,
	// and engine.StateOf a value to fill in for the handlers.
	Accept func(ctx context.Context, r Request) (Response, error)

	// Compression is the most that this side agrees to. The zero value is none.
	Compression Compression

	// MaxHandshakeSize is the most bytes in the peer's request or response, up to
	// the end of its header. Zero means 16 KiB.
	MaxHandshakeSize int

	// Text makes [Over] send text messages, which a browser gives to its scripts as
	// strings. A message that is not UTF-8 still goes as a binary one.
	Text bool
}

// Compression chooses whether messages are compressed, by RFC 7692. They are only
// if both sides ask for it.
type Compression uint8

const (
	// NoCompression neither offers nor accepts compression.
	NoCompression Compression = iota

	// CompressEach compresses each message by itself, so that a connection holds
	// no memory for compression between messages.
	CompressEach

	// CompressWithContext lets a message refer to earlier ones, which suits short
	// messages that resemble each other. Each connection that has sent a message
	// then holds a compressor of about a megabyte.
	CompressWithContext
)

// settings is a checked Config, which all its connections share.
type settings struct {
	host, path   string
	fields       string // Config.Header, as lines
	subprotocols []string
	origins      []string
	accept       func(context.Context, Request) (Response, error)
	compression  Compression
	maxHead      int
	text         bool
}

// Protocol returns the protocol, for servers and clients alike. If a setting is
// unusable, the Protocol's Err says which.
func (c Config) Protocol() codec.Protocol[Message] {
	s, err := c.settings()
	if err != nil {
		return codec.Protocol[Message]{Err: fmt.Errorf("websocket: %w", err)}
	}
	return codec.Protocol[Message]{NewCodec: s.newCodec, Layers: []codec.NewLayer{s.newUpgrade}}
}

func (c Config) settings() (s *settings, err error) {
	s = &settings{
		host:         cmp.Or(c.Host, "localhost"),
		path:         cmp.Or(c.Path, "/"),
		subprotocols: slices.Clone(c.Subprotocols),
		accept:       c.Accept,
		compression:  c.Compression,
		text:         c.Text,
		maxHead:      cmp.Or(c.MaxHandshakeSize, defaultMaxHandshakeSize),
	}
	switch {
	case !isHost(s.host):
		return nil, fmt.Errorf(`the host %q is not like "example.com" or "example.com:8080"`, s.host)
	case !isTarget(s.path):
		return nil, fmt.Errorf(`the path %q must start with "/" and be escaped as in a URL`, s.path)
	case s.compression > CompressWithContext:
		return nil, fmt.Errorf("there is no Compression %d", s.compression)
	case s.maxHead < 0:
		return nil, errors.New("MaxHandshakeSize is negative")
	}
	for i, name := range s.subprotocols {
		if !isToken(name) {
			return nil, fmt.Errorf(`the subprotocol %q is not one word, such as "chat.v2"`, name)
		}
		if slices.Contains(s.subprotocols[:i], name) {
			return nil, fmt.Errorf("the subprotocol %q is listed twice", name)
		}
	}
	for _, entry := range c.Origins {
		origin, err := parseOrigin(entry)
		if err != nil {
			return nil, err
		}
		s.origins = append(s.origins, origin)
	}
	s.fields, err = formatFields(c.Header)
	return s, err
}

func isHost(s string) bool { return isWord(s) && !strings.ContainsAny(s, `/\?#@`) }

func (s *settings) newUpgrade(env codec.Env) codec.Layer { return &upgrade{s.newLayer(env)} }

func (s *settings) newCodec(env codec.Env) codec.Codec[Message] {
	if s.compression == NoCompression {
		return new(newFramer(env))
	}
	return &compressingFramer{framer: newFramer(env)}
}
