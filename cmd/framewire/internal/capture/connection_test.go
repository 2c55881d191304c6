package capture

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture/flow"
	"github.com/framewire-go/framewire/codec"
)

func data(conn *flow.Conn, from flow.Side, text string) flow.Event {
	return flow.Event{Kind: flow.Data, Conn: conn, From: from, Bytes: []byte(text)}
}

func eventsOf(events ...flow.Event) iter.Seq2[flow.Event, error] {
	return func(yield func(flow.Event, error) bool) {
		for _, e := range events {
			if !yield(e, nil) {
				return
			}
		}
	}
}

func TestOnlyAFinEndsAnUnterminatedLine(t *testing.T) {
	conn, p := &flow.Conn{Number: 1}, printer(false)
	p.Protocol = codec.LineOrEOF()
	var out strings.Builder
	err := p.PrintEvents(t.Context(), &out, eventsOf(
		data(conn, flow.Client, "whole"), flow.Event{Kind: flow.Fin, Conn: conn},
		data(conn, flow.Server, "cut"), flow.Event{Kind: flow.Closed, Conn: conn},
	))
	if got := out.String(); !strings.Contains(got, `"whole"`) || strings.Contains(got, `"cut"`) || err == nil || !strings.Contains(err.Error(), "truncated") {
		t.Errorf("got %s%v", got, err)
	}
}

func TestJoinedStreamIsMarkedAndDecoded(t *testing.T) {
	conn := &flow.Conn{Number: 1}
	var out strings.Builder
	err := printer(false).PrintEvents(t.Context(), &out, eventsOf(flow.Event{Kind: flow.Joined, Conn: conn}, data(conn, flow.Client, "a\n")))
	const start = `{"connection":1,"from":"client","offset":0,`
	if want := start + `"type":"gap"}` + "\n" + start + `"size":2,"text":"a"}` + "\n"; out.String() != want || err != nil {
		t.Errorf("got %s%v", out.String(), err)
	}
}

// fragmented is a Codec that has always consumed a part of a message.
type fragmented struct{ codec.Codec[codec.Frame] }

func (fragmented) Unfinished() bool { return true }

func TestCodecMaySayThatAMessageIsUnfinished(t *testing.T) {
	p := printer(false)
	p.Protocol.NewCodec = func(env codec.Env) codec.Codec[codec.Frame] { return fragmented{codec.Line().NewCodec(env)} }
	if err := p.Print(t.Context(), io.Discard, strings.NewReader("a\n")); err == nil || !strings.Contains(err.Error(), "ends inside a fragmented message, at offset 2") {
		t.Errorf("got %v", err)
	}
}

func TestUnfinishedMessagesShareABudget(t *testing.T) {
	p := printer(false)
	p.MaxMessageSize = 1 << 20
	var out strings.Builder
	j := p.newJob(t.Context(), &out)
	j.budget = 250 << 10
	var conns []*connection[codec.Frame]
	send := func(i int, text string) { conns[i].handle(data(conns[i].conn, flow.Client, text)) }
	for i := range 5 {
		conns = append(conns, &connection[codec.Frame]{job: j, conn: &flow.Conn{Number: i + 1}})
		if send(i, strings.Repeat("x", 60<<10)); i == 3 {
			send(0, "\n") // which makes room for the fifth
		}
	}
	if j.streams.failed != 1 || !strings.Contains(j.streams.first.Error(), "connection 4, at offset 0: the unfinished messages of all streams") {
		t.Errorf("%d failures, the first %v", j.streams.failed, j.streams.first)
	}
	for _, c := range conns {
		c.release()
	}
	if j.held != 0 {
		t.Errorf("%d bytes are still counted", j.held)
	}
}

// The key log's line may be written after the handshake has been captured.
func TestKeyLogThatGrows(t *testing.T) {
	const key = "0123456789abcdef"
	path := filepath.Join(t.TempDir(), "keys")
	log, err := os.Create(path)
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	p := printer(false)
	p.MaxMessageSize = 100
	p.WithSecret = func(secret []byte) codec.Protocol[codec.Frame] { return codec.Delimiter(string(secret)) }
	if p.Keys, err = OpenKeyLog(path, "TEST"); err != nil {
		t.Fatal(err)
	}
	defer p.Keys.Close()

	conn := &flow.Conn{Number: 1}
	var out strings.Builder
	err = p.PrintEvents(t.Context(), &out, func(yield func(flow.Event, error) bool) {
		yield(data(conn, flow.Client, "<"+key[:5]), nil)
		fmt.Fprintf(log, "OTHER 1 2\nTEST %x", key)
		yield(data(conn, flow.Client, key[5:]+">"), nil)
		fmt.Fprintf(log, " %x\n", ";")
		yield(data(conn, flow.Server, "reply;"), nil)
		yield(data(conn, flow.Client, ";"), nil)
	})
	if got := out.String(); err != nil || !strings.Contains(got, `"reply"`) || !strings.Contains(got, `"offset":0,"size":19,"text":"<`+key+`>"`) {
		t.Errorf("got %s%v", got, err)
	}
}

func TestPacketsFromAPipeArePrintedAsTheyCome(t *testing.T) {
	const header = "\xd4\xc3\xb2\xa1\x02\x00\x04\x00" + "\x00\x00\x00\x00\x00\x00\x00\x00" + "\xff\xff\x00\x00\x65\x00\x00\x00"
	const packet = "\x45\x00\x00\x2a\x00\x00\x00\x00\x40\x06\x00\x00\x0a\x00\x00\x01\x0a\x00\x00\x02" + // IPv4
		"\x9c\x40\x23\x28\x00\x00\x00\x00\x00\x00\x00\x00\x50\x02\x00\x00\x00\x00\x00\x00" + "a\n" // a SYN with data
	size := binary.LittleEndian.AppendUint32(nil, uint32(len(packet)))
	source, feed := io.Pipe()
	lines, out := io.Pipe()
	done := make(chan error)
	go func() {
		done <- printer(false).PrintEvents(t.Context(), out, NewInput(t.Context(), source, Options{}).Events)
	}()
	fmt.Fprintf(feed, "%s%s%s%s%s", header, make([]byte, 8), size, size, packet)
	if line, err := bufio.NewReader(lines).ReadString('\n'); !strings.Contains(line, `"dst":"10.0.0.2:9000","offset":0,"size":2,"text":"a"`) {
		t.Errorf("got %q, %v", line, err)
	}
	feed.Close()
	if err := <-done; err != nil {
		t.Error(err)
	}
}

func FuzzKeyLog(f *testing.F) {
	f.Add("TEST 000102030405060708090a0b0c0d0e0f 01\r\n# note\nTEST 00")
	f.Fuzz(func(t *testing.T, text string) {
		path := filepath.Join(t.TempDir(), "keys")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		keys, err := OpenKeyLog(path, "TEST")
		if err != nil {
			return
		}
		defer keys.Close()
		for id := range keys.secrets {
			if secret, err := keys.find(new(keySearch), id[:]); len(secret) == 0 || err != nil {
				t.Errorf("%x has the secret %x, %v", id, secret, err)
			}
		}
	})
}
