package websocket

import (
	"bytes"
	"compress/flate"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/codectest"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/internal/testkit/pair"
)

// carrying is opened for a connection that carries p.
func carrying[M any](tb testing.TB, p codec.Protocol[M], c Config, env codec.Env, fields ...string) *pair.End[M] {
	tb.Helper()
	e, err := pair.NewEnd(Over(p, c), env)
	if err != nil {
		tb.Fatal(err)
	}
	head := sampleRequest
	if env.Client {
		head = acceptance(tb, e)
	}
	e.Feed([]byte(withFields(head, fields...)))
	if output(tb, e); !e.Stack.Established() {
		tb.Fatal(failure(e))
	}
	return e
}

// payloads gives e a stream in pieces, and returns what it decodes.
func payloads(e *pair.End[codec.Frame], stream []byte, piece int) (got []string, err error) {
	for chunk := range slices.Chunk(stream, piece) {
		e.Feed(chunk)
		for ok := true; ok; {
			var f codec.Frame
			if ok, err = e.Next(&f); ok {
				got = append(got, string(f.Payload))
			}
		}
	}
	return got, err
}

func TestOverIgnoresWhereMessagesEnd(t *testing.T) {
	long := pattern(3*inflateStep + 17)
	want := []string{"one", "two", "", "thrée", long, "five", "six"}
	plain := frames(text("one\ntwo\n\nth"), data("r\xc3").open(), ping("p"), last("\xa9"), data(""), text("e\n"+long+"\nfi"), text("ve\nsix\n"))
	var p packer
	packed := slices.Concat(frames(p.pack(plain[0])), plain[1:5], fragments(p.pack(plain[5]), 50), frames(plain[6]))
	for _, client := range []bool{false, true} {
		for fields, sent := range map[string][]frame{"A: b": plain, deflateField: packed} {
			stream := encode(!client, sent...)
			for _, piece := range []int{1, 7, len(stream)} {
				e := carrying(t, codec.Line(), Config{Compression: CompressWithContext}, codec.Env{Client: client}, fields)
				got, err := payloads(e, stream, piece)
				if answers := decode(t, client, output(t, e)); err != nil || !slices.Equal(got, want) || e.Pending() > 0 || !slices.Equal(answers, frames(pong("p"))) {
					t.Errorf("client %t, %s, pieces of %d: %.12q, %v, answered %v", client, fields, piece, got, err, answers)
				}
			}
		}
	}
}

// separate returns the payloads of the data frames, joined, and the control frames.
func separate(mixed []frame) (stream string, control []frame) {
	var joined strings.Builder
	for _, f := range mixed {
		if f.first&bitControl == 0 {
			joined.WriteString(f.payload)
		} else {
			control = append(control, f)
		}
	}
	return joined.String(), control
}

// TestOverConformance requires the same pongs and close codes as without Over, and that
// the stream has every message that is echoed there.
func TestOverConformance(t *testing.T) {
	for _, c := range conformanceCases() {
		want, wantControl := separate(c.want)
		all, _ := separate(c.send)
		for _, client := range []bool{false, true} {
			stream := encode(!client, c.send...)
			stream = stream[:len(stream)-c.withhold]
			e := carrying(t, codec.Raw(), Config{}, codec.Env{Client: client})
			got, err := payloads(e, stream, piecesFor(stream)[len(piecesFor(stream))-1])
			if err != nil {
				closeAsTheEngineDoes(t, e, err)
			}
			// The start of a bad message may have been passed on.
			joined, control := strings.Join(got, ""), withoutReasons(decode(t, client, output(t, e)))
			if !strings.HasPrefix(joined, want) || err == nil && joined != all || !slices.Equal(control, wantControl) {
				t.Errorf("%s, client %t: %.40q, %v, %v; want %.40q, %v", c.name, client, joined, control, err, want, wantControl)
			}
		}
	}
}

func TestOverSendsEachMessageByItself(t *testing.T) {
	long := pattern(300)
	for _, c := range []struct {
		config Config
		want   []frame
	}{
		{Config{}, frames(data("a\n"), data("\xff\n"), data(long+"\n"))},
		{Config{Text: true}, frames(text("a\n"), data("\xff\n"), text(long+"\n"))},
		{Config{Text: true, Compression: CompressEach}, frames(text("a\n"), data("\xff\n"), compressed(text(long+"\n")))},
	} {
		for _, client := range []bool{false, true} {
			var fields []string
			if c.config.Compression != NoCompression {
				fields = []string{deflateField}
			}
			e := carrying(t, codec.Line(), c.config, codec.Env{Client: client}, fields...)
			for _, payload := range []string{"a", "two\nlines", "\xff", long} {
				_ = e.Send(&codec.Frame{Payload: []byte(payload)}) // one is refused, and must leave no trace
			}
			got := decode(t, client, output(t, e))
			for i, f := range got {
				plain, _ := unpack(f, "")
				got[i].payload = plain.payload
			}
			if !slices.Equal(got, c.want) {
				t.Errorf("%+v, client %t: got %v, want %v", c.config, client, got, c.want)
			}
		}
	}
}

func TestOverFramesTheProtocolsOwnHousekeeping(t *testing.T) {
	e := carrying(t, dmtp.Config{}.Protocol(), Config{}, codec.Env{})
	e.Ping()
	sent := decode(t, false, output(t, e))
	if len(sent) != 2 || sent[0].first != 0x82 || sent[1] != ping("") {
		t.Fatalf("the pings are %v", sent)
	}
	e.Feed(encode(true, sent[0]))
	if err := failure(e); err != nil {
		t.Fatal(err)
	}
	if answer := decode(t, false, output(t, e)); len(answer) != 1 || answer[0].first != 0x82 || len(answer[0].payload) != len(sent[0].payload) {
		t.Errorf("DMTP's ping is answered with %v", answer)
	}

	redis := carrying(t, resp.Protocol(), Config{}, codec.Env{})
	redis.Feed(encode(true, data("*x\r\n")))
	closeAsTheEngineDoes(t, redis, failure(redis))
	want := frames(data("-ERR Protocol error: \"x\" is not a length\r\n"), closing(1002, ""))
	if got := decode(t, false, output(t, redis)); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// Connections share a broadcast's bytes if their variants are equal. After SetEncoder, those
// of one Protocol may differ in nothing else.
func TestOverHasAVariantForEachFraming(t *testing.T) {
	bare, _ := pair.NewEnd(codec.Line(), codec.Env{})
	seen := map[uint32]bool{}
	for i, e := range []*pair.End[codec.Frame]{
		bare, carrying(t, codec.Line(), Config{}, codec.Env{}), carrying(t, codec.Line(), Config{Text: true}, codec.Env{}),
		carrying(t, codec.Line(), compressing, codec.Env{}, deflateField),
	} {
		variant, stateless := e.Codec.Variant()
		if !stateless || seen[variant] {
			t.Errorf("connection %d has variant %d, stateless %t", i, variant, stateless)
		}
		seen[variant] = true
	}
	if _, stateless := carrying(t, codec.Line(), Config{}, codec.Env{Client: true}).Codec.Variant(); stateless {
		t.Error("a client, which masks, is stateless")
	}
}

func TestOverDropsWhatFollowsAClose(t *testing.T) {
	e := carrying(t, codec.Line(), Config{}, codec.Env{})
	got, err := payloads(e, encode(true, text("a\n"), closing(1000, ""), text("b\n")), 100)
	if !slices.Equal(got, []string{"a"}) || !errors.Is(err, codec.ErrPeerClosed) || e.Pending() > 0 {
		t.Errorf("got %q, %v, with %d bytes unfinished", got, err, e.Pending())
	}
}

// The second deflate stream of a message may refer to the first, even without a context.
func TestAMessageInTwoDeflateStreams(t *testing.T) {
	first, second := noise(1, inflateStep+100), noise(1, inflateStep+100)[200:500]
	var packed bytes.Buffer
	w, _ := flate.NewWriter(&packed, flate.BestCompression)
	_, _ = io.WriteString(w, first)
	_ = w.Close()
	w, _ = flate.NewWriterDict(&packed, flate.BestCompression, []byte(first))
	_, _ = io.WriteString(w, second)
	_ = w.Flush()
	stream := encode(true, compressed(data(strings.TrimSuffix(packed.String(), flushMark))))

	whole, err := received(opened(t, compressing, codec.Env{}, deflateField), stream)
	if !slices.Equal(whole, frames(data(first+second))) {
		t.Errorf("got %v, %v", whole, err)
	}
	steps, err := payloads(carrying(t, codec.Raw(), compressing, codec.Env{}, deflateField), stream, len(stream))
	if strings.Join(steps, "") != first+second {
		t.Errorf("over: got %.20q, %v", steps, err)
	}
}

func TestOverLimits(t *testing.T) {
	var p packer
	for why, stream := range map[string][]byte{
		"within the limit of 100":     encode(true, p.pack(data(pattern(1<<20)))),
		"compressed bytes":            []byte("\xc2\xff\x00\x00\x00\x00\x00\x20\x00\x00keys"),
		"more than 4 deflate streams": encode(true, compressed(data(strings.Repeat("\x03\x00", 20)))),
	} {
		e := carrying(t, codec.Line(), Config{Compression: CompressEach}, codec.Env{MaxMessageSize: 100, MaxFrames: 4}, deflateField)
		if _, err := payloads(e, stream, len(stream)); !errors.Is(err, codec.ErrTooLarge) || !strings.Contains(err.Error(), why) {
			t.Errorf("got %v, want %q", err, why)
		}
	}
	for why, bad := range map[string]frame{"not UTF-8": new(packer).pack(text("a\n\xe2\x82")), "does not inflate": compressed(data("\xff\xff"))} {
		e := carrying(t, codec.Line(), Config{Compression: CompressEach}, codec.Env{}, deflateField)
		_, err := payloads(e, encode(true, bad), 100)
		wantError(t, err, why)
	}
}

func TestOverRefusesWhatItCannotCarry(t *testing.T) {
	wantError(t, Over(dtronix.Secure(), Config{}).Err, "handshake of its own")
	wantError(t, Over(codec.Delimiter(""), Config{}).Err, "delimiter is empty")
	wantError(t, Over(codec.Line(), Config{Path: "x"}).Err, "the path")

	p := Over(codec.Line(), Config{})
	p.Layers = append(p.Layers, Config{}.Protocol().Layers...)
	e, _ := pair.NewEnd(p, codec.Env{})
	e.Feed([]byte(sampleRequest))
	wantError(t, failure(e), "no Layer can lie above")
}

// TestOverKeepsTheContract includes that a message costs no allocation.
func TestOverKeepsTheContract(t *testing.T) {
	var messages []codec.Frame
	for _, size := range []int{0, 1, 121, 122, 1000} {
		messages = append(messages, codec.Frame{Payload: []byte(pattern(size))})
	}
	for _, mode := range []Compression{NoCompression, CompressEach, CompressWithContext} {
		config := codectest.Config[codec.Frame]{Protocol: Over(codec.LengthPrefix{}.Protocol(), Config{Compression: mode}), Messages: messages}
		if err := codectest.Check(config); err != nil {
			t.Errorf("compression %d: %v", mode, err)
		}
	}
}

// FuzzOver requires that the stream is the messages that the package's own Codec finds,
// joined, and that both answer alike, however the bytes are cut.
func FuzzOver(f *testing.F) {
	for _, client := range []bool{false, true} {
		for _, seed := range append(frameSeeds(!client), encode(!client, new(packer).pack(text(pattern(2*inflateStep))), data("x"))) {
			f.Add(client, true, uint8(0), seed)
			f.Add(client, false, uint8(200), seed)
		}
	}
	f.Fuzz(func(t *testing.T, client, compress bool, piece uint8, stream []byte) {
		config, env := Config{Compression: CompressWithContext}, codec.Env{Client: client, MaxMessageSize: 1 << 20}
		field := map[bool]string{true: deflateField, false: "A: b"}[compress]
		whole, over := opened(t, config, env, field), carrying(t, codec.Raw(), config, env, field)
		messages, wantErr := received(whole, stream)
		if errors.Is(wantErr, codec.ErrTooLarge) {
			return // a stream has no such limit
		}
		var want bytes.Buffer
		for _, m := range messages {
			want.WriteString(m.payload)
		}
		got, err := payloads(over, stream, int(piece)+1)
		if joined := strings.Join(got, ""); !strings.HasPrefix(joined, want.String()) || whole.Pending() == 0 && wantErr == nil && joined != want.String() {
			t.Fatalf("got %.80q, want %.80q", joined, want.String())
		}
		if a, b := decode(t, client, output(t, over)), decode(t, client, output(t, whole)); (err == nil) != (wantErr == nil) || !slices.Equal(a, b) {
			t.Fatalf("answered %v, %v; want %v, %v", a, err, b, wantErr)
		}
	})
}
