// Package resp is the Redis serialization protocol, RESP2 and RESP3, for servers
// and clients. A message is one [Value], and decoding one allocates nothing.
//
// The package frames values and knows no commands. It reads every kind on every
// connection, and leaves it to a server to answer HELLO and to send RESP3's
// kinds only to clients that ask for them. A server also reads inline commands,
// which are lines as a person types them; its handler sees them as Arrays.
//
// A [Push] is never taken for the reply to a call. A server that has to give up on a
// request, or turns a client away, says why in an error reply before it hangs up.
//
// # Limits
//
//   - A value's whole encoded size is at most [codec.Env.MaxMessageSize].
//   - Aggregates nest at most 64 deep.
//   - An aggregate sent to a server has at most [codec.Env.MaxFrames] elements.
//   - An inline command is at most 64 KiB, as in Redis.
//
// RESP3's streamed strings and aggregates, which state no length and which Redis
// never sends, are refused.
package resp

import (
	"fmt"
	"math"

	"github.com/framewire-go/framewire/codec"
)

const (
	crlf      = "\r\n"
	maxDepth  = 64
	maxInline = 64 << 10
)

var errTooDeep = fmt.Errorf("resp: %w: aggregates nested more than %d deep", codec.ErrTooLarge, maxDepth)

// Protocol returns the protocol, for a server or a client.
func Protocol() codec.Protocol[Value] {
	return codec.Protocol[Value]{NewCodec: func(env codec.Env) codec.Codec[Value] {
		c := &valueCodec{limit: env.MaxMessageSize, maxElements: math.MaxInt, server: !env.Client}
		if c.server {
			c.maxElements = env.MaxFrames
		}
		return c
	}}
}

type valueCodec struct {
	limit, maxElements int
	server             bool

	// How far Decode has checked the value that is arriving.
	checked int         // the bytes of the items that are complete
	scanned int         // this many bytes after those hold no line feed
	open    []aggregate // the aggregates that lack elements, outermost first

	pushed bool // the last value was a Push
}

func (c *valueCodec) tooLarge() error {
	return fmt.Errorf("resp: %w: a value of more than %d bytes", codec.ErrTooLarge, c.limit)
}
