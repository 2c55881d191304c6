package websocket

import (
	"bufio"
	"bytes"
	"net/http"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/pair"
)

func frameSeeds(masked bool) [][]byte {
	var p packer
	return [][]byte{
		encode(masked, text("κόσμε"), data(pattern(200)), ping("p"), pong(""), closing(1000, "bye")),
		encode(masked, text("\xe2").open(), ping("p"), more(""), more("\x82"), last("\xac"), text("x").open(), frame{0x88, ""}),
		encode(masked, slices.Concat(frames(p.pack(text(pattern(300)))), fragments(p.pack(data(pattern(900))), 5))...),
		encode(masked, compressed(text("\xf3\x48\xcd\xc9\xc9\x07\x00\xf2\x00\x11\x00\x00"))),
	}
}

// FuzzFrames gives an echo arbitrary frames. How they are cut must not matter, and
// the messages must be those that the observer, which walks frames itself, finds.
func FuzzFrames(f *testing.F) {
	for _, client := range []bool{false, true} {
		for _, seed := range frameSeeds(!client) {
			f.Add(client, uint8(0), seed)
		}
	}
	f.Fuzz(func(t *testing.T, client bool, piece uint8, stream []byte) {
		env := codec.Env{Client: client, MaxMessageSize: 1000, MaxFrames: 20}
		start := func() *end { return opened(t, Config{Compression: CompressWithContext}, env, deflateField) }
		whole, wholeErr := echo(t, start(), stream, len(stream)+1)
		cut, cutErr := echo(t, start(), stream, int(piece)+1)
		if a, b := decode(t, client, whole), decode(t, client, cut); !slices.Equal(a, b) || (wholeErr == nil) != (cutErr == nil) {
			t.Fatalf("whole: %v, %v\n  cut: %v, %v", a, wholeErr, b, cutErr)
		}

		messages, _ := received(start(), stream)
		head := sampleRequest
		if client {
			head = "HTTP/1.1 101\r\n\r\n"
		}
		events, _ := observe(t, env, append([]byte(withFields(head, deflateField)), stream...), int(piece)+1)
		events = slices.DeleteFunc(events, func(e Event) bool { return e.Kind != "text" && e.Kind != "binary" })
		for i, m := range messages {
			if len(m.payload) > env.MaxMessageSize || m.first == 0x81 && !utf8.ValidString(m.payload) {
				t.Fatalf("%v was delivered", m)
			}
			if i >= len(events) || string(events[i].Data) != m.payload {
				t.Fatalf("message %d is %v, but the observer found %v", i, m, events)
			}
		}
	})
}

// FuzzRequest checks that a server answers in valid HTTP, and that net/http reads
// any request that was accepted as the package does.
func FuzzRequest(f *testing.F) {
	f.Add(sampleRequest)
	f.Add(withFields(changed("/chat", "/a%20b?c=d"), "Origin: https://a.example.org", `Cookie: a="b"; c`,
		"Sec-WebSocket-Protocol: v1, v2", deflateField+`; server_max_window_bits="10", x; y="\""`))
	f.Add("POST http://a/ HTTP/1.0\n\n")
	config := Config{Origins: []string{"https://*.example.org"}, Subprotocols: []string{"v2"}, Compression: CompressEach, MaxHandshakeSize: 600}
	f.Fuzz(func(t *testing.T, request string) {
		e := newEnd(t, config, codec.Env{})
		if e.Feed([]byte(request)); !e.Stack.Established() && failure(e) == nil {
			if len(request) >= config.MaxHandshakeSize {
				t.Fatal("the server waits for more than its limit")
			}
			return
		}
		if strings.HasPrefix(request, "HEAD ") {
			return
		}
		if !e.Stack.Established() {
			ask(t, config, request)
			return
		}
		h, _ := HandshakeOf(e.Stack.Layers())
		h.Request.Cookie("a")
		theirs, err := http.ReadRequest(bufio.NewReader(strings.NewReader(request)))
		if err != nil {
			return // it is stricter about a whole URL's host, which we drop
		}
		if theirs.URL.Path != "" && theirs.URL.Path != h.Request.Path() {
			t.Errorf("the path is %q, but %q for net/http", h.Request.Path(), theirs.URL.Path)
		}
		for name := range h.Request.Header.All() {
			if ours := h.Request.Header.Values(name); !strings.EqualFold(name, "Host") && !strings.EqualFold(name, "Trailer") && !slices.Equal(ours, theirs.Header.Values(name)) {
				t.Errorf("%s is %q, but %q for net/http", name, ours, theirs.Header.Values(name))
			}
		}
	})
}

// FuzzResponse checks that a client opens only on the right proof and on terms that
// it offered, and can then send.
func FuzzResponse(f *testing.F) {
	const good = "HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: PROOF\r\n\r\n"
	f.Add(uint8(0), withFields(good, "Sec-WebSocket-Protocol: v1", deflateField+"; client_max_window_bits=8"))
	f.Add(uint8(9), "HTTP/1.1 100\n\n"+good)
	f.Add(uint8(200), "HTTP/1.1 403 Forbidden\r\nA: b\r\n\r\nbody")
	config := Config{Subprotocols: []string{"v1"}, Compression: CompressWithContext, MaxHandshakeSize: 600}
	f.Fuzz(func(t *testing.T, piece uint8, response string) {
		e := newEnd(t, config, codec.Env{Client: true})
		_, proof, _ := strings.Cut(strings.TrimSpace(acceptance(t, e)), "Accept: ")
		for chunk := range slices.Chunk([]byte(strings.Replace(response, "PROOF", proof, 1)), int(piece)+1) {
			e.Feed(chunk)
		}
		h, ok := HandshakeOf(e.Stack.Layers())
		if !ok {
			limit := config.MaxHandshakeSize
			if e.Stack.Refusal() != nil {
				limit += maxBody
			}
			if failure(e) == nil && len(response) >= limit {
				t.Fatal("the client waits for more than its limit")
			}
			return
		}
		if h.ResponseHeader.Get("Sec-WebSocket-Accept") != proof || h.Subprotocol != "" && h.Subprotocol != "v1" {
			t.Fatalf("opened with %+v", h)
		}
		if err := e.Send(&Message{Data: []byte(pattern(300))}); err != nil {
			t.Fatal(err)
		}
		if got, err := unpack(decode(t, true, output(t, e))[0], ""); got != data(pattern(300)) {
			t.Fatalf("sent %v, %v", got, err)
		}
	})
}

// observe returns copies of the events in a stream.
func observe(tb testing.TB, env codec.Env, stream []byte, piece int) (events []Event, err error) {
	tb.Helper()
	o, err := pair.NewEnd(Observe(), env)
	if err != nil {
		tb.Fatal(err)
	}
	for chunk := range slices.Chunk(stream, piece) {
		o.Feed(chunk)
		for {
			var e Event
			if ok, err := o.Next(&e); err != nil {
				return events, err
			} else if !ok {
				break
			}
			e.Data = bytes.Clone(e.Data)
			events = append(events, e)
		}
	}
	return events, nil
}

// FuzzObserve checks that how a capture is cut does not change what is found in it.
func FuzzObserve(f *testing.F) {
	for _, seed := range frameSeeds(true) {
		f.Add(uint8(0), seed)
		f.Add(uint8(4), append([]byte(withFields(sampleRequest, deflateField)), seed...))
	}
	f.Add(uint8(1), []byte("HTTP/1.1 100\n\nHTTP/1.1 403\r\n\r\nbody"))
	f.Fuzz(func(t *testing.T, piece uint8, stream []byte) {
		var found [2][]Event
		var errs [2]error
		for i, size := range []int{len(stream) + 1, int(piece) + 1} {
			found[i], errs[i] = observe(t, codec.Env{MaxMessageSize: 1000}, stream, size)
			found[i] = slices.DeleteFunc(found[i], func(e Event) bool { return e.Kind == "body" })
		}
		same := func(a, b Event) bool {
			return a.Kind == b.Kind && bytes.Equal(a.Data, b.Data) && a.Frames == b.Frames && a.Close == b.Close
		}
		if !slices.EqualFunc(found[0], found[1], same) || (errs[0] == nil) != (errs[1] == nil) {
			t.Fatalf("whole: %v, %v\n  cut: %v, %v", found[0], errs[0], found[1], errs[1])
		}
	})
}
