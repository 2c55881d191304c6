package main

import (
	"bytes"
	"fmt"
	"log/slog"
	"strconv"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/mqttmtd"
	"github.com/framewire-go/framewire/codec/parrottalk"
	"github.com/framewire-go/framewire/loadgen"
)

// protocol is one value of --proto.
type protocol struct {
	name, about string
	uses        use
	options     []string // the flags that apply to it
	driver      func(*protocolFlags) (driver, error)
}

// protocols is the table. Adding a protocol to the command is adding an entry.
var protocols = []protocol{
	{"dtronix", "Dtronix messages over their encrypted transport", forCommands, []string{"key-log", "secret"}, dtronixDriver},
	{"mq", "Dtronix messages in clear or over TLS", forAll, nil, mqDriver},
	{"dmtp", "named events and pings", forAll, []string{"byte-order"}, dmtpDriver},
	{
		"parrottalk", "ParrotTalk's encrypted sessions", forCommands,
		[]string{"key", "peer", "legacy", "skip-version-exchange", "key-log", "secret"}, parrotTalkDriver,
	},
	{
		"length", "length-prefixed frames", forAll,
		[]string{"byte-order", "length-size", "length-offset", "length-adjustment"}, lengthDriver,
	},
	{"line", "lines of text", forAll, []string{"unterminated", "crlf"}, lineDriver},
	{"raw", "bytes as they come, with no framing", forAll, []string{"reply-size"}, rawDriver},
	{"decimal", "frames after a decimal length, as in syslog", forAll, []string{"netstring", "syslog"}, decimalDriver},
	{"mllp", "HL7's frames between start and end markers", forAll, nil, mllpDriver},
	{"resp", "Redis commands and replies", forAll, nil, respDriver},
	{"ws", "WebSocket messages", forCommands, websocketOptions, websocketDriver},
	{"mqttmtd", "the MQTT-MTD issuer and verifier", forLoad | forDecode, []string{"tokens", "aead", "verifier", "topic", "subscribe"}, mqttMTDDriver},
}

func dtronixDriver(f *protocolFlags) (driver, error) {
	if f.use == forDecode {
		w := dtronixWire(dtronix.Observe(f.secret))
		w.withSecret, w.keyLabel = dtronix.Observe, "DTRONIX_SECRET"
		return w, nil
	}
	return dtronixWire(dtronix.Config{KeyLogWriter: f.keyLog}.Secure()), nil
}

func mqDriver(f *protocolFlags) (driver, error) {
	if f.use == forDecode {
		return dtronixWire(dtronix.Config{}.ObservePlain()), nil
	}
	return dtronixWire(dtronix.Plain()), nil
}

func dtronixWire(p codec.Protocol[dtronix.Message]) wire[dtronix.Message] {
	return wire[dtronix.Message]{
		protocol:      p,
		put:           putDtronix,
		carries:       dtronixCarries,
		payload:       dtronixPayload,
		describe:      describeDtronix,
		describeClose: describeDtronixClose,
	}
}

func putDtronix(m *dtronix.Message, r loadgen.Request) {
	m.Reset()
	m.Append(r.Payload)
}

func dtronixPayload(m *dtronix.Message, buffer *[]byte) []byte {
	*buffer = m.AppendPayload((*buffer)[:0])
	return *buffer
}

// dtronixCarries is no closure, because there its loop would allocate.
func dtronixCarries(m *dtronix.Message, r loadgen.Request) bool {
	rest := r.Payload
	for frame := range m.Frames() {
		if !bytes.HasPrefix(rest, frame) {
			return false
		}
		rest = rest[len(frame):]
	}
	return len(rest) == 0
}

func dmtpDriver(f *protocolFlags) (driver, error) {
	event := []byte("echo")
	return wire[dmtp.Message]{
		protocol: dmtp.Config{LittleEndian: f.byteOrder == "little", DeliverPings: f.use == forDecode}.Protocol(),
		put:      func(m *dmtp.Message, r loadgen.Request) { m.Event, m.Data = event, r.Payload },
		carries:  func(m *dmtp.Message, r loadgen.Request) bool { return bytes.Equal(m.Data, r.Payload) },
		payload:  func(m *dmtp.Message, _ *[]byte) []byte { return m.Data },
		describe: describeDMTP,
	}, nil
}

func parrotTalkDriver(f *protocolFlags) (driver, error) {
	w := wire[parrottalk.Message]{
		put:      func(m *parrottalk.Message, r loadgen.Request) { m.Data = r.Payload },
		carries:  func(m *parrottalk.Message, r loadgen.Request) bool { return bytes.Equal(m.Data, r.Payload) },
		payload:  func(m *parrottalk.Message, _ *[]byte) []byte { return m.Data },
		describe: describeParrotTalk,
	}
	if f.use == forDecode {
		w.protocol = parrottalk.Observe(f.secret)
		w.withSecret, w.keyLabel = parrottalk.Observe, "PARROTTALK_SECRET"
		return w, nil
	}
	if f.skipVersionExchange && !f.legacy {
		return nil, usagef("--skip-version-exchange needs --legacy")
	}
	config := parrottalk.Config{PeerVatID: f.peer, Legacy: f.legacy, SkipVersionExchange: f.skipVersionExchange, KeyLogWriter: f.keyLog}
	var err error
	if f.keyFile == "" {
		config.Key, err = parrottalk.GenerateKey()
	} else {
		config.Key, err = parrottalk.LoadKey(f.keyFile)
	}
	if err != nil {
		return nil, fmt.Errorf("--key: %w", err)
	}
	f.identity = []slog.Attr{slog.String("vat_id", parrottalk.VatID(&config.Key.PublicKey))}
	w.protocol = config.Protocol()
	return w, nil
}

func lengthDriver(f *protocolFlags) (driver, error) {
	size, err := strconv.Atoi(f.lengthSize)
	if err != nil { // the flag's only other choice
		size = codec.Varint
	}
	prefix := codec.LengthPrefix{Size: size, LittleEndian: f.byteOrder == "little", Offset: f.lengthOffset, Adjustment: f.lengthAdjustment}
	return frameWire(prefix.Protocol(), describeFrame), nil
}

func lineDriver(f *protocolFlags) (driver, error) {
	w := frameWire(codec.Line(), describeText)
	if f.unterminated {
		w.protocol = codec.LineOrEOF()
	}
	w.text = true
	w.resume = func(b []byte) int {
		if i := bytes.IndexByte(b, '\n'); i >= 0 {
			return i + 1
		}
		return -1
	}
	return w, nil
}

func decimalDriver(f *protocolFlags) (driver, error) {
	if f.netstring {
		return frameWire(codec.DecimalLength(":", ","), describeText), nil
	}
	if f.syslog {
		return frameWire(codec.Syslog(), describeText), nil
	}
	return frameWire(codec.DecimalLength(" ", ""), describeText), nil
}

func mllpDriver(*protocolFlags) (driver, error) {
	const start, end = "\x0b", "\x1c\r"
	w := frameWire(codec.Markers(start, end), describeText)
	w.resume = func(b []byte) int { return bytes.Index(b, []byte(start)) }
	return w, nil
}

func frameWire(p codec.Protocol[codec.Frame], describe func(*capture.Line, *codec.Frame) error) wire[codec.Frame] {
	return wire[codec.Frame]{
		protocol: p,
		put:      func(m *codec.Frame, r loadgen.Request) { m.Payload = r.Payload },
		carries:  func(m *codec.Frame, r loadgen.Request) bool { return bytes.Equal(m.Payload, r.Payload) },
		payload:  func(m *codec.Frame, _ *[]byte) []byte { return m.Payload },
		describe: describe,
	}
}

// mqttMTDDriver only decodes. The protocol has no echo, so load has flows of its
// own for it.
func mqttMTDDriver(f *protocolFlags) (driver, error) {
	algorithm, err := mqttmtd.ParseAlgorithm(f.aead)
	if err != nil {
		return nil, err
	}
	packets := mqttmtd.Capture{Tokens: f.tokens, Algorithm: algorithm}
	if f.tokens == 0 {
		packets.Size, err = f.captureSize()
	}
	return wire[mqttmtd.Message]{protocol: packets.Protocol(), describe: describeMQTTMTD}, err
}
