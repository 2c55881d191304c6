package codec_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// Syslog over TCP counts each message, so that one may hold a newline.
func ExampleDecimalLength() {
	syslog := codec.DecimalLength(" ", "")
	printFrames(syslog, "11 <34>1 hello15 <34>1 two\nlines")

	netstrings := codec.DecimalLength(":", ",")
	printFrames(netstrings, "5:hello,0:,")
	// Output:
	// "<34>1 hello"
	// "<34>1 two\nlines"
	// "hello"
	// ""
}

// Senders of syslog count their messages, end them with a newline, or do both.
func ExampleSyslog() {
	syslog := codec.SkipOversized(codec.Syslog(), func(size int) { log.Print("skipped a message of ", size, " bytes") })
	printFrames(syslog, "9 <34>1 one\n<34>1 two\n12 <34>1 three\n")
	// Output:
	// "<34>1 one"
	// "<34>1 two"
	// "<34>1 three"
}

// HL7 messages travel in MLLP frames.
func ExampleMarkers() {
	mllp := codec.Markers("\x0b", "\x1c\r")
	printFrames(mllp, "\x0bMSH|LAB\rPID|1\r\x1c\r")
	// Output: "MSH|LAB\rPID|1\r"
}

// A raw stream may be of any length, because no more than one read is held.
func ExampleRaw() {
	total := 0
	receive(codec.Raw(), string(make([]byte, 20<<20)), func(f *codec.Frame) { total += len(f.Payload) })
	fmt.Println(total>>20, "MiB")
	// Output: 20 MiB
}

func printFrames(protocol codec.Protocol[codec.Frame], stream string) {
	receive(protocol, stream, func(f *codec.Frame) { fmt.Printf("%q\n", f.Payload) })
}

// receive starts a server, writes stream to it over a plain connection, and
// returns when the server has handled all of it.
func receive(protocol codec.Protocol[codec.Frame], stream string, handle func(*codec.Frame)) {
	ctx, stop := context.WithCancel(context.Background())
	listener, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		log.Fatal(err)
	}
	go func() {
		defer conn.Close()
		if _, err := io.WriteString(conn, stream); err != nil {
			log.Fatal(err)
		}
	}()
	server := &engine.Server[codec.Frame]{
		Protocol: protocol,
		OnMessage: func(_ *engine.Conn[codec.Frame], f *codec.Frame) error {
			handle(f)
			return nil
		},
		OnClose: func(*engine.Conn[codec.Frame], *engine.CloseError) { stop() },
	}
	if err := server.Serve(ctx, listener); err != nil {
		log.Fatal(err)
	}
}
