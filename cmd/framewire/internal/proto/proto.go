// Package proto adapts each protocol to the serve, load and decode commands.
//
// A protocol is one file here and one line in [All]. The file holds an adapter: a struct
// of the protocol's own flags, which opens into a wire, the description of its messages.
// mllp.go is the shortest, and dmtp.go a typical one.
//
// A command registers a [Selection], checks it once the flags are parsed, and opens it to
// get a [Driver]. It knows no protocol by name.
package proto

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// All returns the protocols in the order of the help, each with a new adapter.
func All() []Protocol {
	return []Protocol{
		{"dtronix", "Dtronix messages over their encrypted transport", forCommands, new(dtronixAdapter)},
		{"mq", "Dtronix messages in clear or over TLS", forAll, new(mqAdapter)},
		{"dmtp", "named events and pings", forAll, new(dmtpAdapter)},
		{"parrottalk", "ParrotTalk's encrypted sessions", forCommands, new(parrotTalkAdapter)},
		{"length", "length-prefixed frames", forAll, new(lengthAdapter)},
		{"line", "lines of text", forAll, new(lineAdapter)},
		{"raw", "bytes as they come, with no framing", forAll, new(rawAdapter)},
		{"decimal", "frames after a decimal length, as in syslog", forAll, new(decimalAdapter)},
		{"mllp", "HL7's frames between start and end markers", forAll, new(mllpAdapter)},
		{"resp", "Redis commands and replies", forAll, new(respAdapter)},
		{"ws", "WebSocket messages", forCommands, new(webSocketAdapter)},
		{"mqttmtd", "the MQTT-MTD issuer and verifier", ForLoad | ForDecode, new(mtdAdapter)},
	}
}

// Protocol is one value of --proto.
type Protocol struct {
	Name, About string
	Uses        Use
	adapter     adapter
}

// Use is a set of the things that can be done with a protocol.
type Use uint8

// The first three uses are the commands.
const (
	ForServe Use = 1 << iota
	ForLoad
	ForDecode
	ForCarrying // with --over or in datagrams, which suits a protocol without a handshake

	forCommands = ForServe | ForLoad | ForDecode
	forAll      = forCommands | ForCarrying
)

// adapter holds one protocol's flags. It may also be a [urlTaker], or an [io.Closer] if it
// keeps a file open.
type adapter interface {
	// register declares the flags that the protocol has in a command. They are refused with
	// any other protocol, unless that declares the same flag.
	register(f flagSet)

	// open checks the flags' values, and returns the protocol as they describe it.
	open(env Env) (Driver, error)
}

// urlTaker is an adapter whose servers can be named by URLs.
type urlTaker interface {
	// schemes returns the URLs' schemes without TLS and with it.
	schemes() (plain, secure string)

	// takeURL is called for each of load's arguments, and returns the address to dial.
	takeURL(text string) (addr string, err error)
}

// flagSet is where an adapter declares its flags. Each usage starts with the protocol's name
// and a colon.
type flagSet struct {
	*pflag.FlagSet
	cmd      *cobra.Command // holds this protocol's flags alone
	protocol string
	use      Use
}

// noFlags is embedded in an adapter that has none.
type noFlags struct{}

func (noFlags) register(flagSet) {}

// Env is what an adapter learns from the rest of the command line.
type Env struct {
	// Load is set by load. An adapter may adjust it.
	Load *Load

	// CaptureSize is set by decode. It reads all the input ahead, and returns its size.
	CaptureSize func() (int, error)

	use   Use
	given func(flag string) bool
}
