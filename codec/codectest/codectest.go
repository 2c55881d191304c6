// Package codectest checks that a [codec.Protocol] keeps the contracts that the
// engine relies on. It joins a client and a server in memory, handshakes and
// all, and needs only some sample messages.
package codectest

import (
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"

	"github.com/framewire-go/framewire/codec"
)

// Config describes a protocol and a sample conversation: the client sends all
// of Messages, then the server sends all of Replies. It must be possible to
// repeat that conversation on one connection.
type Config[M any] struct {
	// Protocol is what the server speaks. It is required.
	Protocol codec.Protocol[M]

	// Client is what the client speaks, if it needs other settings, such as its
	// own key. The zero value means Protocol.
	Client codec.Protocol[M]

	// Messages are what the client sends. At least one is required. Include an
	// empty one, and sizes on both sides of each boundary in the format.
	Messages []M

	// Replies are what the server sends. Nil means Messages.
	Replies []M

	// Equal reports whether a message arrived as it was sent. Nil compares all
	// fields deeply, unexported ones too, with nil and empty slices alike.
	Equal func(sent, received *M) bool

	// MaxMessageSize is the limit in each side's [codec.Env]. Zero means 16 MiB.
	MaxMessageSize int

	// MayAllocate leaves out the allocation check. False means that a message
	// must cost no allocation once the connection is warm.
	MayAllocate bool
}

// checker is a Config with its defaults filled in.
type checker[M any] struct {
	Config[M]
	binds        bool // one of the Codecs is a Binder
	bypassLayers bool // the Layers are set aside after their handshake
}

// Check runs these checks, and returns an error that names each one that failed:
//
//   - wrapping: a Codec or Layer that has another in a field hides none of that one's
//     optional methods, but for those that only make it faster. See [codec.Wrap].
//   - round trip: messages arrive as sent, alone or in a batch, between pings,
//     and before a close.
//   - lifetime: no later call changes a message, as it would if the Codec reused
//     a slice or a buffer of its own. A [codec.Expander] is tried with its
//     storage taken away and left in place. Reusing a slice of the message that
//     Decode is handed is fine: the engine hands over a zero one while the last
//     is in use.
//   - encoding: Encode only appends, writes every byte that it reserves, and
//     agrees with [codec.Verbatim].
//   - stateless: a [codec.Stateless] that says true encodes a message alike on
//     any connection, in any order, on two goroutines at once, and as a
//     [codec.Vectored].
//   - fragments: the pieces of a [codec.Fragmenter] arrive as one message, however
//     the bytes were cut, and with pings between them.
//   - every split: the stream gives the same messages when it is cut in two at
//     any byte, and when it and the handshake arrive one byte at a time. A
//     stream over 4 KiB is cut in two near its ends and at 256 places between.
//   - truncation: part of a message gives neither a message nor an error.
//   - end of stream: wherever the stream ends, a [codec.Finisher] sets all of its
//     message, however the bytes were cut, and changes no earlier one.
//   - restart: wherever its input has ended, a [codec.Restarter] decodes it all again.
//   - damage: a changed byte causes no panic and no impossible result.
//   - allocation: sending and receiving allocate nothing.
//
// A [codec.Binder] is given the Layers of a real handshake in every check.
//
// The allocation check is left out under the race detector, which allocates.
// It uses [testing.AllocsPerRun], so do not call Check from a parallel test.
func Check[M any](config Config[M]) error {
	c, err := newChecker(config)
	if err != nil {
		return err
	}
	var failures []error
	for _, check := range []struct {
		name string
		run  func() error
	}{
		{"wrapping", c.wrapping},
		{"round trip", c.roundTrip},
		{"lifetime", c.lifetime},
		{"encoding", c.encoding},
		{"stateless", c.stateless},
		{"fragments", c.fragments},
		{"every split", c.everySplit},
		{"truncation", c.truncation},
		{"end of stream", c.endOfStream},
		{"restart", c.restart},
		{"damage", c.damage},
		{"allocation", c.allocation},
	} {
		if err := contain(check.run); err != nil {
			failures = append(failures, fmt.Errorf("codectest: %s: %w", check.name, err))
		}
	}
	return errors.Join(failures...)
}

// newChecker fills in the defaults and refuses a Config that would check nothing.
func newChecker[M any](config Config[M]) (*checker[M], error) {
	c := &checker[M]{Config: config}
	if c.Client.NewCodec == nil && c.Client.Err == nil {
		c.Client = c.Protocol
	}
	if c.Replies == nil {
		c.Replies = c.Messages
	}
	if c.Equal == nil {
		c.Equal = deepEqual[M]
	}
	if len(c.Messages) == 0 {
		return nil, errors.New("codectest: Config.Messages is empty")
	}
	if c.MaxMessageSize < 0 {
		return nil, errors.New("codectest: Config.MaxMessageSize is negative")
	}
	err := contain(func() error {
		conv, err := c.connect(whole)
		if err != nil {
			return err
		}
		for _, d := range conv {
			c.binds = c.binds || has(reflect.ValueOf(d.to.Codec.Own()), binding, maxDepth)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("codectest: connecting: %w", err)
	}
	return c, nil
}

var errPanic = errors.New("panic")

// contain turns a panic into an error.
func contain(run func() error) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("%w: %v\n%s", errPanic, v, debug.Stack())
		}
	}()
	return run()
}
