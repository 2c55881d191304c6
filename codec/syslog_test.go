package codec_test

import (
	"errors"
	"net"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/codectest"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// collect gives a server a whole stream in pieces. It returns what the handler saw, and
// why the connection ended.
func collect(t *testing.T, p framer, limit int, wire string, piece int) (payloads []string, reason codec.Reason) {
	peer := enginetest.NewServer(t, &engine.Server[codec.Frame]{
		Protocol: p, Limits: engine.Limits{MaxMessageSize: limit},
		OnMessage: func(_ *engine.Conn[codec.Frame], f *codec.Frame) error {
			payloads = append(payloads, string(f.Payload))
			return nil
		},
	}).Connect()
	for chunk := range slices.Chunk([]byte(wire), piece) {
		peer.Write(chunk)
	}
	peer.CloseWrite()
	closed, _ := errors.AsType[*engine.CloseError](peer.Err())
	return payloads, closed.Reason
}

func TestSyslogAsSendersWriteIt(t *testing.T) {
	for wire, want := range map[string][]string{
		"4 <1>a4 <1>b":                    {"<1>a", "<1>b"},
		"4 <1>a\n4 <1>b\r\n":              {"<1>a", "<1>b"},
		"5 <1>a\n6 <1>b\r\n":              {"<1>a", "<1>b"},
		"<1>a\n<1>b\r\n\n<1>c\x00<1>d":    {"<1>a", "<1>b", "<1>c", "<1>d"},
		"<1>a\x00\n6 <1>b\nc<1>d\n0 ":     {"<1>a", "<1>b\nc", "<1>d", ""},
		"2027-01-02 no priority\n12: x\n": {"2027-01-02 no priority", "12: x"},
		"1234567890123456789 a\n42":       {"1234567890123456789 a", "42"},
	} {
		for _, piece := range []int{1, len(wire)} {
			if got, reason := collect(t, codec.Syslog(), 0, wire, piece); !slices.Equal(got, want) || reason != codec.ReasonPeerClosed {
				t.Errorf("%q in pieces of %d: got %q, %v", wire, piece, got, reason)
			}
		}
	}
	for wire, want := range map[string]codec.Reason{
		"5 <1>a": codec.ReasonMalformed, "9 ": codec.ReasonTooLarge, "<1>456789": codec.ReasonTooLarge, "123456789": codec.ReasonTooLarge,
	} {
		if got, reason := collect(t, codec.Syslog(), 8, wire, 1); got != nil || reason != want {
			t.Errorf("%q: got %q, %v; want %v", wire, got, reason, want)
		}
	}
}

func TestSyslogFromLogger(t *testing.T) {
	logger, heard := testenv.Program(t, "logger"), make(chan string, 2)
	if help, _ := exec.Command(logger, "--help").CombinedOutput(); !strings.Contains(string(help), "--octet-count") {
		t.Skip("this is not the logger of util-linux")
	}
	listener, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	srv := &engine.Server[codec.Frame]{Protocol: codec.Syslog(), OnMessage: func(_ *engine.Conn[codec.Frame], f *codec.Frame) error {
		heard <- string(f.Payload)
		return nil
	}}
	served := make(chan error, 1)
	go func() { served <- srv.Serve(t.Context(), listener) }()
	t.Cleanup(func() {
		if err := <-served; err != nil {
			t.Error(err)
		}
	})

	host, port, _ := net.SplitHostPort(listener.Addr().String())
	for _, framing := range []string{"--octet-count", "--rfc3164", "--rfc5424"} {
		cmd := exec.CommandContext(t.Context(), logger, "--tcp", "--server", host, "--port", port, framing)
		cmd.Stdin = strings.NewReader("one\ntwo\n")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("logger: %v\n%s", err, out)
		}
		testenv.Eventually(t, "two messages", func() bool { return len(heard) == 2 })
		if one, two := <-heard, <-heard; !strings.HasSuffix(one, " one") || !strings.HasSuffix(two, " two") || two[0] != '<' {
			t.Errorf("%s: got %q and %q", framing, one, two)
		}
	}
}

func TestSkipOversized(t *testing.T) {
	long := strings.Repeat("x", 3<<20) // more than the engine would hold of one message
	for _, c := range []struct {
		framer  framer
		wire    string
		skipped []int
	}{
		{codec.Line(), "a\n123456789\n1234567890\r\n12345678\r\n", []int{10, 12}},
		{codec.Line(), "a\n" + long + "\n12345678\n", []int{len(long) + 1}},
		{codec.LineOrEOF(), "123456789\na\n12345678", []int{10}},
		{codec.LineOrEOF(), "a\n12345678\n123456789", nil},
		{codec.Delimiter("abac"), "aabac123456789ababac12345678abac", []int{15}},
		{codec.Syslog(), "1 a10 1 2\n45\x00789<1>45 7890 2 1 2 1\x008 12345678", []int{13, 19}},
	} {
		for _, piece := range []int{1 + len(c.wire)/1000, 2 + len(c.wire)/1000, 5 + len(c.wire)/1000, len(c.wire)} {
			var skipped []int
			p := codec.SkipOversized(c.framer, func(size int) { skipped = append(skipped, size) })
			got, reason := collect(t, p, 8, c.wire, piece)
			if !slices.Equal(got, []string{"a", "12345678"}) || !slices.Equal(skipped, c.skipped) || reason != codec.ReasonPeerClosed {
				t.Errorf("%.40q in pieces of %d: got %q, skipped %v, %v", c.wire, piece, got, skipped, reason)
			}
		}
	}
	if err := codec.SkipOversized(mllp(), nil).Err; err == nil {
		t.Error("a framer that cannot skip is accepted")
	}
}

var syslogConfig = codectest.Config[codec.Frame]{Protocol: codec.Syslog(), Messages: frames("", "<1>a\x00b", "a\r\n", "12 ", "\r"), MaxMessageSize: 12}

func skippingConfigs() (configs []codectest.Config[codec.Frame]) {
	for _, c := range append(delimiterConfigs(), syslogConfig) {
		c.Protocol = codec.SkipOversized(c.Protocol, nil)
		configs = append(configs, c)
	}
	return configs
}

func FuzzSyslog(f *testing.F) {
	f.Add(uint16(0), uint8(0), []byte("<1>a\r\n5 <1>b\n\n12:\x00<1>c"))
	codectest.Fuzz(f, syslogConfig)
}

func FuzzSkipOversized(f *testing.F) { codectest.Fuzz(f, skippingConfigs()...) }
