package capture

// Text dumps that hold more than the bytes of one stream.

import (
	"errors"
	"iter"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture/flow"
	"github.com/framewire-go/framewire/cmd/framewire/internal/hexdump"
)

var (
	errUnlistedPackets = errors.New("the hex input starts with the headers of a TCP packet, and has no offsets to show where each packet starts: " +
		"give the capture file, or the output of tcpdump -X, or add --bare if the stream really carries such bytes")
	errNoPackets      = errors.New("the text holds no TCP or UDP packet in hex: have tcpdump add them with -X, or better, write a file with -w")
	errNoConversation = errors.New("the text holds no data of a followed connection, or none on the ports that were asked for: " +
		"run tshark with -z follow,tcp,raw,0, or give the capture file")
)

// openText makes in read hex text, in the way that its first lines call for.
func (in *Input) openText() error {
	text, err := hexdump.Sniff(in.source, flow.IsSegment)
	if err != nil {
		return err
	}
	switch text.Layout {
	case hexdump.UnlistedPackets:
		return errUnlistedPackets
	case hexdump.Packets:
		in.Events = in.events(listedPackets(text))
	case hexdump.Conversations:
		if in.options.Transport == UDP {
			return errNotPackets
		}
		in.Events = conversations(text, in.options.Ports)
	default:
		in.source = text.Bytes()
	}
	return nil
}

// listedPackets passes over listings that are neither TCP nor UDP, as a capture
// file's other packets are passed over.
func listedPackets(text *hexdump.Text) iter.Seq2[flow.Packet, error] {
	return func(yield func(flow.Packet, error) bool) {
		failure := errNoPackets
		for data, err := range text.Listings() {
			if err != nil {
				failure = err
				break
			}
			if packet, ok := flow.Recognise(data); ok {
				if failure = nil; !yield(packet, nil) {
					return
				}
			}
		}
		if failure != nil {
			yield(flow.Packet{}, failure)
		}
	}
}

// missingBytes is what Wireshark puts into a stream in place of a gap.
var missingBytes = regexp.MustCompile(`\[([1-9][0-9]{0,9}) bytes missing in capture file\]\x00?`)

// conversations takes the first node of each conversation for its client, and the
// end of its text for an orderly end.
func conversations(text *hexdump.Text, ports []uint16) iter.Seq2[flow.Event, error] {
	return func(yield func(flow.Event, error) bool) {
		var conn *flow.Conn
		wanted := true
		emit := func(e flow.Event) {
			e.Conn = conn
			wanted = wanted && yield(e, nil)
		}
		end := func() {
			if conn != nil {
				emit(flow.Event{Kind: flow.Fin, From: flow.Client})
				emit(flow.Event{Kind: flow.Fin, From: flow.Server})
				emit(flow.Event{Kind: flow.Closed})
			}
		}
		for turn, err := range text.Turns() {
			if err != nil || !wanted {
				_ = wanted && yield(flow.Event{}, err)
				return
			}
			if !hasPort(turn.Nodes, ports) {
				continue
			}
			if conn == nil || conn.Number != turn.Conversation {
				end()
				conn = &flow.Conn{Number: turn.Conversation, Addr: turn.Nodes}
			}
			emitTurn(turn, emit)
		}
		if end(); conn == nil {
			yield(flow.Event{}, errNoConversation)
		}
	}
}

func emitTurn(turn hexdump.Turn, emit func(flow.Event)) {
	from, done := flow.Side(turn.Node), 0
	for _, match := range missingBytes.FindAllSubmatchIndex(turn.Data, -1) {
		size, _ := strconv.ParseInt(string(turn.Data[match[2]:match[3]]), 10, 64) // ten digits fit
		emit(flow.Event{Kind: flow.Data, From: from, Bytes: turn.Data[done:match[0]]})
		emit(flow.Event{Kind: flow.Gap, From: from, Size: size})
		done = match[1]
	}
	emit(flow.Event{Kind: flow.Data, From: from, Bytes: turn.Data[done:]})
}

func hasPort(nodes [2]string, ports []uint16) bool {
	return len(ports) == 0 || slices.ContainsFunc(ports, func(port uint16) bool {
		suffix := ":" + strconv.Itoa(int(port))
		return strings.HasSuffix(nodes[0], suffix) || strings.HasSuffix(nodes[1], suffix)
	})
}
