package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const pcapHeaderSize = 24

// udpRecord is a pcap record of an Ethernet frame with a datagram to port. The capture
// lacks the last cut bytes.
func udpRecord(port uint16, payload string, cut int) string {
	be, le := binary.BigEndian, binary.LittleEndian
	frame := be.AppendUint16(append(make([]byte, 12), "\x08\x00\x45\x00"...), uint16(28+len(payload)))
	frame = append(frame, "\x00\x00\x00\x00\x40\x11\x00\x00\x0a\x00\x00\x01\x0a\x00\x00\x02\x9c\x40"...)
	frame = append(be.AppendUint16(be.AppendUint16(frame, port), uint16(8+len(payload))), "\x00\x00"+payload...)
	header := le.AppendUint32(le.AppendUint32(make([]byte, 8), uint32(len(frame)-cut)), uint32(len(frame)))
	return string(header) + string(frame[:len(frame)-cut])
}

// udpCapture is a pcap file with a datagram to port 9000 for each payload.
func udpCapture(t *testing.T, payloads ...string) string {
	file := readCapture(t, "syslog-udp.pcap")[:pcapHeaderSize]
	for _, payload := range payloads {
		file += udpRecord(9000, payload, 0)
	}
	return file
}

// decodePiped gives decode an input that cannot be read twice.
func decodePiped(t *testing.T, input, args string) cliResult {
	var stdout, stderr lockedBuffer
	code := run(t.Context(), strings.Fields("decode --proto "+args), bytes.NewBufferString(input), &stdout, &stderr)
	return cliResult{code, stdout.String(), stderr.String()}
}

// decodeEitherWay requires the same result from a file and from a pipe.
func decodeEitherWay(t *testing.T, input, args string) cliResult {
	t.Helper()
	fromFile := runCLI(t, "", append(strings.Fields("decode --proto "+args), writeTemp(t, "capture", []byte(input)))...)
	if piped := decodePiped(t, input, args); piped != fromFile {
		t.Errorf("%s: a pipe gives %+v\nand a file %+v", args, piped, fromFile)
	}
	return fromFile
}

type datagramLine struct {
	decodedLine
	Time                time.Time
	Transport, Src, Dst string
	Datagram            int
}

func datagramLines(t *testing.T, result cliResult) (lines []datagramLine) {
	t.Helper()
	for text := range strings.Lines(result.stdout) {
		var line datagramLine
		if err := json.Unmarshal([]byte(text), &line); err != nil || line.Transport != "udp" {
			t.Fatalf("%q: %v", text, err)
		}
		lines = append(lines, line)
	}
	return lines
}

func TestDecodeUDPAgreesWithTshark(t *testing.T) {
	var want []string
	for line := range strings.Lines(readCapture(t, "syslog-udp-tshark.txt")) {
		f := strings.Fields(line)
		want = append(want, strings.Join([]string{f[0], net.JoinHostPort(f[1], f[2]), net.JoinHostPort(f[3], f[4]), f[5]}, " "))
	}
	for _, args := range []string{"raw", "raw --port 5514", "line --unterminated", "decimal --syslog --transport udp"} {
		result := decodeEitherWay(t, readCapture(t, "syslog-udp.pcap"), args)
		var got []string
		for _, l := range datagramLines(t, result) {
			got = append(got, fmt.Sprintf("%d.%09d %s %s %s", l.Time.Unix(), l.Time.Nanosecond(), l.Src, l.Dst, l.Payload))
		}
		if len(got) != 4 || !slices.Equal(got, want) || result.code != 0 || result.stderr != "" {
			t.Errorf("%s: exit %d, %s\ngot  %.90q\nwant %.90q", args, result.code, result.stderr, got, want)
		}
	}
	listed := datagramLines(t, decodeEitherWay(t, readCapture(t, "syslog-udp-tcpdump-X.txt"), "raw --hex"))
	if len(listed) != 2 || !strings.HasSuffix(want[1], listed[1].Dst+" "+listed[1].Payload) {
		t.Errorf("from tcpdump -X: got %+v", listed)
	}
}

func TestDecodeDatagramLine(t *testing.T) {
	const want = `{"time":"1970-01-01T00:00:00.000000000Z","transport":"udp","datagram":1,"src":"10.0.0.1:40000","dst":"10.0.0.2:9000",` +
		`"offset":0,"size":3,"type":"data","payload":"6869","text":"hi"}` + "\n"
	if got := decodeEitherWay(t, udpCapture(t, "hi\n"), "line"); got != (cliResult{stdout: want}) {
		t.Errorf("got %+v", got)
	}
}

func TestDecodeEachDatagramAlone(t *testing.T) {
	cutShort := udpCapture(t) + udpRecord(9000, "a\nbcd", 2) + udpRecord(9000, "e\n", 0)
	for _, c := range []struct{ args, input, want, err string }{
		{"line", udpCapture(t, "a\nb\n", "c\n"), "1 data 0+2, 1 data 2+2, 2 data 0+2", ""},
		{"line --unterminated", udpCapture(t, "a\nb", "c"), "1 data 0+2, 1 data 2+1, 2 data 0+1", ""},
		{
			"line", udpCapture(t, "a\nb", "c\n"), "1 data 0+2, 1 error 2+0, 1 skipped 2+1, 2 data 0+2",
			"1 of 2 datagrams could not be read in full; the first is datagram 1, at offset 2: truncated: the datagram ends inside a message, at offset 3 (--unterminated",
		},
		{"decimal", udpCapture(t, "1 a?1 b", "1 c"), "1 data 0+3, 1 error 3+0, 1 skipped 3+4, 2 data 0+3", "offset 3: codec:"},
		{"mq", udpCapture(t, "\x02\x02\x00hi", "\x03\x01\x00!"), "1 error 0+0, 1 skipped 0+5, 2 data 0+4", "truncated"},
		{"raw", udpCapture(t, "", "a"), "1 error 0+0, 2 data 0+1", "the datagram is empty"},
		{"raw --max-message-size 2", udpCapture(t, "abc", "de"), "1 error 0+0, 1 skipped 0+3, 2 data 0+2", "too large: 3 bytes, limit 2"},
		{"raw", cutShort, "1 error 0+0, 1 skipped 0+5, 2 data 0+2", "snapshot length"},
		{"line --unterminated", cutShort, "1 data 0+2, 1 error 2+0, 1 skipped 2+3, 2 data 0+2", "snapshot length"},
		{"raw", udpCapture(t, "a") + "\x00", "1 data 0+1", "the file ends inside packet 2"},
	} {
		result := decodeEitherWay(t, c.input, c.args)
		var got []string
		for _, l := range datagramLines(t, result) {
			got = append(got, fmt.Sprintf("%d %s %d+%d", l.Datagram, l.Type, l.Offset, l.Size))
		}
		if strings.Join(got, ", ") != c.want || (result.code == 0) != (c.err == "") || !strings.Contains(result.stderr, c.err) {
			t.Errorf("%s:\ngot  %q, exit %d, %s\nwant %s, %s", c.args, got, result.code, result.stderr, c.want, c.err)
		}
	}
}

func TestDecodeChoosesTheTransport(t *testing.T) {
	tcp := readCapture(t, "dtronix.pcap")
	port := binary.BigEndian.Uint16([]byte(tcp[pcapHeaderSize+16+14+20+2:])) // where the first packet, a SYN, goes
	mixed := tcp[:pcapHeaderSize] + udpRecord(53, "dns", 0) + udpRecord(port, "same", 0) + tcp[pcapHeaderSize:] + udpRecord(123, "", 0)
	raw, samePort := decodeEitherWay(t, tcp, "raw"), fmt.Sprint("raw --port ", port)

	for _, args := range []string{"raw", "line", "raw --transport tcp", "dtronix --key-log " + capturePath("dtronix.keys")} {
		if got, want := decodeEitherWay(t, mixed, args), decodeEitherWay(t, tcp, args); got != want || got.stdout == "" {
			t.Errorf("%s: datagrams changed the result to %+v\nfrom %+v", args, got, want)
		}
	}
	if got := decodeEitherWay(t, mixed, samePort); got.stdout != raw.stdout || got.code != 0 || !strings.Contains(got.stderr, "UDP datagrams, 1 in all: add --transport") {
		t.Errorf("on a port with both: got %+v", got)
	}
	if got := datagramLines(t, decodeEitherWay(t, mixed, "raw --port 53")); len(got) != 1 || got[0].Dst != "10.0.0.2:53" {
		t.Errorf("on a port with no TCP: got %+v", got)
	}
	udp := decodeEitherWay(t, mixed, samePort+" --transport udp")
	if got := decodeEitherWay(t, mixed, samePort+" --transport both"); len(datagramLines(t, udp)) != 1 || got != (cliResult{stdout: udp.stdout + raw.stdout}) {
		t.Errorf("udp gives %+v, and both %+v", udp, got)
	}
}

func TestDecodeSaysWhyNoDatagramIsPrinted(t *testing.T) {
	udp := udpCapture(t, "a\n")
	for _, c := range []struct {
		args, input string
		code        int
		want        string
	}{
		{"dtronix", udp, exitFailure, "no TCP data, only UDP datagrams, and dtronix cannot be on UDP, because it has a handshake"},
		{"parrottalk", udp, exitFailure, "parrottalk cannot be on UDP"},
		{"ws --port 9000", udp, exitFailure, "no TCP data on port 9000, only UDP datagrams, and ws cannot be on UDP"},
		{"line --over ws", udp, exitFailure, "line over ws cannot be on UDP"},
		{"ws --transport udp", udp, exitUsage, "ws cannot be on UDP"},
		{"ws --transport both", udp, exitUsage, "ws cannot be on UDP"},
		{"line --port 1", udp, exitFailure, "no TCP data on port 1, and no UDP datagram either"},
		{"line --transport tcp", udp, exitFailure, "the capture holds no TCP data\n"},
		{"line --transport udp", readCapture(t, "resp.pcap"), exitFailure, "the capture holds no UDP datagram\n"},
		{"line --transport udp", "a\n", exitFailure, "the input is not one"},
		{"line --transport udp --hex", followed(1, "a\n"), exitFailure, "the input is not one"},
	} {
		if got := decodeEitherWay(t, c.input, c.args); got.code != c.code || got.stdout != "" || !strings.Contains(got.stderr, c.want) {
			t.Errorf("%s: got %+v, want %q", c.args, got, c.want)
		}
	}
}

func TestDecodeHoldsOnlySoManyDatagramsFromAPipe(t *testing.T) {
	const count = 1100 // of 64,000 bytes, which is over 64 MiB
	input := udpCapture(t) + strings.Repeat(udpRecord(9000, strings.Repeat("x", 64_000), 0), count)
	const args = "raw --max-message-size 1" // so that the lines are short
	if got := runCLI(t, input, strings.Fields("decode --proto "+args)...); !strings.Contains(got.stderr, fmt.Sprint("of ", count, " datagrams")) {
		t.Errorf("from a file: %s", got.stderr)
	}
	got := decodePiped(t, input, args)
	if printed := strings.Count(got.stdout, `"skipped"`); printed != 1044 || got.code != exitFailure || !strings.Contains(got.stderr, "only the first 1044 UDP datagrams") {
		t.Errorf("from a pipe: %d datagrams, exit %d, %s", printed, got.code, got.stderr)
	}
}

func TestDecodeLiveDatagrams(t *testing.T) {
	for transport, atOnce := range map[string]bool{"udp": true, "auto": false} {
		synctest.Test(t, func(t *testing.T) {
			source, feed := io.Pipe()
			defer feed.Close()
			ctx, interrupt := context.WithCancel(t.Context())
			var stdout, stderr lockedBuffer
			go run(ctx, []string{"decode", "--proto", "line", "--transport", transport}, source, &stdout, &stderr)
			fmt.Fprint(feed, udpCapture(t, "hi\n"))
			<-time.After(time.Minute) // of the bubble's clock
			if strings.Contains(stdout.String(), `"hi"`) != atOnce || strings.Contains(stderr.String(), "add --transport udp") == atOnce {
				t.Errorf("%s: got %q and %q", transport, stdout.String(), stderr.String())
			}
			interrupt()
			if synctest.Wait(); strings.Count(stdout.String(), `"hi"`) != 1 {
				t.Errorf("%s, once interrupted: got %q", transport, stdout.String())
			}
		})
	}
}
