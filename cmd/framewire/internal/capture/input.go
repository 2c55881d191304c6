package capture

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"regexp"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture/flow"
	"github.com/framewire-go/framewire/cmd/framewire/internal/hexdump"
)

const (
	maxReadAhead = 64 << 20
	sampleSize   = 256 // bytes kept to recognise the wrong kind of input
)

// Options say how to read an Input.
type Options struct {
	// Hex is set if the input is hex text.
	Hex bool

	// Bare is set if the input is one direction of one connection, even if it looks
	// like packets, as a stream that carries a capture file does.
	Bare bool

	// Ports, if there are any, keep only the connections and datagrams with one of them.
	Ports []uint16

	// Transport chooses between connections and datagrams. Empty means Auto.
	Transport Transport

	// NotOnUDP, if set, says why Auto must not fall back on datagrams.
	NotOnUDP error

	// Note, if set, is told of datagrams that Auto holds back or passes over. It may be
	// called from another goroutine, but only while Events is being read.
	Note func(string)
}

// Input is a capture of either kind. If Events is nil, it is one direction of one
// connection, which Read returns.
type Input struct {
	// Events yields the traffic in a capture of packets, or in a text dump of both
	// directions.
	Events iter.Seq2[flow.Event, error]

	options Options
	reread  iter.Seq2[flow.Event, error] // yields the datagrams; nil for a pipe

	source io.Reader
	ahead  []byte // read from source and not yet handed out
	err    error  // follows ahead
	sample []byte
}

// NewInput waits for the first bytes of r, which show what kind of capture it is.
// It reads from r until ctx ends, even if r blocks as a terminal does. End ctx
// when done.
func NewInput(ctx context.Context, r io.Reader, o Options) *Input {
	source, sink := io.Pipe()
	in := &Input{source: source, options: o, reread: rereader(ctx, r, o)}
	context.AfterFunc(ctx, func() { sink.CloseWithError(errInterrupted) })
	go func() {
		_, err := io.Copy(sink, r)
		sink.CloseWithError(err)
	}()
	if o.Bare {
		if o.Hex {
			in.source = hexdump.NewReader(source)
		}
		return in
	}
	if o.Hex {
		if in.err = in.openText(); in.err != nil || in.Events != nil {
			return in
		}
	}
	buffered := bufio.NewReader(in.source) // both kinds of source repeat an error that IsFile meets
	if in.source = buffered; flow.IsFile(buffered) {
		in.Events = in.events(flow.ReadFile(buffered))
		return in
	}
	start, _ := buffered.Peek(buffered.Buffered()) // what has come so far, so that nothing waits
	switch in.err = refuseAsStream(start); {
	case in.err != nil:
	case len(o.Ports) > 0:
		in.err = errors.New("--port picks connections out of a capture of packets, and the input is not one")
	case o.Transport == UDP:
		in.err = errNotPackets
	}
	return in
}

var (
	errInterrupted = errors.New("interrupted")
	errNotPackets  = errors.New("--transport udp picks datagrams out of a capture of packets, and the input is not one")
)

// rereader returns the datagrams in r, or nil unless r can be read again from where it is now.
func rereader(ctx context.Context, r io.Reader, o Options) iter.Seq2[flow.Event, error] {
	file, ok := r.(interface {
		io.ReaderAt
		io.Seeker
	})
	if !ok {
		return nil
	}
	start, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil
	}
	o.Transport = UDP
	return func(yield func(flow.Event, error) bool) {
		switch again := NewInput(ctx, io.NewSectionReader(file, start, math.MaxInt64-start), o); {
		case again.Events != nil:
			again.Events(yield)
		case ctx.Err() != nil:
			yield(flow.Event{}, errInterrupted)
		default:
			yield(flow.Event{}, errors.New("the file changed while it was being read"))
		}
	}
}

// otherFormats are the starts of files that Wireshark can save or open, and that
// would otherwise pass for a stream.
var otherFormats = map[string]string{
	"snoop\x00\x00\x00": "a snoop capture",
	"GMBU":              "a Network Monitor capture",
	"\x34\xcd\xb2\xa1":  "a modified pcap file",
	"\xa1\xb2\xcd\x34":  "a modified pcap file",
	"\x28\xb5\x2f\xfd":  "a file compressed with zstd",
	"\x04\x22\x4d\x18":  "a file compressed with LZ4",
}

// refuseAsStream returns an error if start shows that the input is a capture in a
// form that is not read. A lenient protocol would print its headers as messages.
func refuseAsStream(start []byte) error {
	const orBare = "or add --bare if the stream really carries such bytes"
	for magic, name := range otherFormats {
		if bytes.HasPrefix(start, []byte(magic)) {
			return fmt.Errorf(`the input is %s: convert it with "editcap -F pcapng", %s`, name, orBare)
		}
	}
	if hexdump.IsDump(start) {
		return errors.New("the input is the text of tcpdump or tshark: add --hex, " + orBare)
	}
	return nil
}

func (in *Input) Read(p []byte) (n int, err error) {
	switch {
	case len(in.ahead) > 0:
		n = copy(p, in.ahead)
		in.ahead = in.ahead[n:]
	case in.err != nil:
		err = in.err
	default:
		n, err = in.source.Read(p)
	}
	in.sample = append(in.sample, p[:min(n, sampleSize-len(in.sample))]...)
	return n, err
}

// ReadAhead returns the size of the one stream, for a protocol that needs it, or
// zero if the capture holds whole connections. Call it before Read, which will
// report any failure to read in its place.
func (in *Input) ReadAhead() (int, error) {
	if in.Events != nil || in.err != nil {
		return 0, nil
	}
	in.ahead, in.err = io.ReadAll(io.LimitReader(in.source, maxReadAhead+1))
	if len(in.ahead) > maxReadAhead {
		return 0, fmt.Errorf("a capture of over %d MiB needs --tokens", maxReadAhead>>20)
	}
	return len(in.ahead), nil
}

var hexText = regexp.MustCompile(`^\x{feff}?([[:xdigit:]\s:,x\\]{32}|[[:xdigit:]\s:,x\\]{4,}$)|\s0x0000: `)

// Explain adds a hint to a failure if the input looks like the wrong kind.
func (in *Input) Explain(err error) error {
	if err != nil && !in.options.Hex && hexText.Match(in.sample) {
		return fmt.Errorf("%w (this looks like hex text: add --hex)", err)
	}
	return err
}
