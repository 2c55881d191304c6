package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/hexdump"
	"github.com/framewire-go/framewire/internal/units"
)

// use is a set of the things that a command can do with a protocol.
type use uint8

const (
	forServe use = 1 << iota
	forLoad
	forDecode
	forCarrying // with --over or in datagrams

	forConnections = forServe | forLoad
	forCommands    = forConnections | forDecode
	forAll         = forCommands | forCarrying
)

// protocolFlags are --proto and the options of each protocol.
type protocolFlags struct {
	name, over string
	byteOrder  string

	lengthSize                     string
	lengthOffset, lengthAdjustment int

	unterminated, netstring, syslog bool
	replySize                       int

	keyFile, peer, keyLogFile   string
	legacy, skipVersionExchange bool

	secretHex, aead string
	tokens          int

	websocket websocketFlags

	use         use
	captureSize func() (int, error) // set by decode: reads all the input ahead

	// Set by open.
	secret   []byte
	keyLog   io.WriteCloser // nil without --key-log
	identity []slog.Attr    // what clients may pin this side by
}

func (f *protocolFlags) register(cmd *cobra.Command, u use) {
	f.use = u
	var names, described []string
	for _, p := range protocols {
		if p.uses&u != 0 {
			names = append(names, p.name)
			described = append(described, cobra.CompletionWithDesc(p.name, p.about))
		}
	}
	flags := cmd.Flags()
	flags.Var(choiceValue{&f.name, names}, "proto", "the protocol (required): "+strings.Join(names, ", "))
	cmd.RegisterFlagCompletionFunc("proto", cobra.FixedCompletions(described, cobra.ShellCompDirectiveNoFileComp))

	choiceFlag(cmd, &f.over, "over", "carry a --proto that has no handshake over this one, whose options then apply too", "ws")

	f.byteOrder, f.lengthSize = "big", "4"
	choiceFlag(cmd, &f.byteOrder, "byte-order", "dmtp, length: the byte order", "big", "little")
	choiceFlag(cmd, &f.lengthSize, "length-size", "length: bytes in the length field", "1", "2", "3", "4", "8", "varint")
	flags.IntVar(&f.lengthOffset, "length-offset", 0, "length: `bytes` before the length field")
	flags.IntVar(&f.lengthAdjustment, "length-adjustment", 0, "length: the `number` to add to the field to get the bytes after it")
	flags.BoolVar(&f.unterminated, "unterminated", false, "line: accept a last line that has no newline")
	flags.BoolVar(&f.netstring, "netstring", false, `decimal: frames are netstrings, "5:hello,", and not syslog's "5 hello"`)
	flags.BoolVar(&f.syslog, "syslog", false, "decimal: also read syslog messages that have no length, and end at a line end or a zero byte")
	cmd.MarkFlagsMutuallyExclusive("netstring", "syslog")
	f.websocket.register(cmd, u)
	if u&forConnections != 0 {
		flags.StringVar(&f.keyFile, "key", "", "parrottalk: PEM `file` with the RSA identity key (default: a throwaway key)")
		flags.StringVar(&f.peer, "peer", "", "parrottalk: accept only the peer with this `vatId`")
		flags.BoolVar(&f.legacy, "legacy", false, "parrottalk: also speak to the original implementations, in their weak DH group")
		flags.StringVar(&f.keyLogFile, "key-log", "", "dtronix, parrottalk: append each connection's secret to this `file`, for decode")
	}
	if u&forLoad != 0 {
		flags.Func("reply-size", "raw: `bytes` in each reply (default: as many as in --expect, or else in the request)", func(text string) (err error) {
			if f.replySize, err = units.ParseSize(text); err == nil && f.replySize <= 0 {
				err = errors.New("a reply has at least one byte")
			}
			return err
		})
		flags.BoolVar(&f.skipVersionExchange, "skip-version-exchange", false, "parrottalk, with --legacy: start at IWant, as the newest Java original needs")
	}
	if u&forDecode != 0 {
		flags.StringVar(&f.secretHex, "secret", "", "dtronix, parrottalk: the DH shared secret in `hex`, as --key-log records it")
		flags.StringVar(&f.keyLogFile, "key-log", "", "dtronix, parrottalk: find each connection's secret in this `file`, from serve or load")
		cmd.MarkFlagsMutuallyExclusive("secret", "key-log")
		flags.IntVar(&f.tokens, "tokens", 0, "mqttmtd: the `number` of tokens that the issuer was asked for (default: infer it from the size)")
		aeadFlag(cmd, &f.aead, "mqttmtd, with --tokens: the algorithm asked for")
	}
}

// check rejects a missing --proto, and options that belong to another protocol.
func (f *protocolFlags) check(cmd *cobra.Command) error {
	if f.name == "" {
		choices := cmd.Flag("proto").Value.(choiceValue).choices
		return usagef("--proto is needed: choose from %s", strings.Join(choices, ", "))
	}
	applies := f.entry().options
	switch {
	case f.over != "" && f.entry().uses&forCarrying == 0:
		return usagef("--over %s cannot carry --proto %s, which has a handshake of its own", f.over, f.name)
	case f.over != "":
		applies = slices.Concat(applies, websocketOptions)
	case f.use == forServe && f.websocket.text:
		return usagef("--text needs --over ws")
	}
	for _, other := range protocols {
		for _, option := range other.options {
			if cmd.Flags().Changed(option) && !slices.Contains(applies, option) {
				return usagef("--%s does not apply to --proto %s", option, f.name)
			}
		}
	}
	return nil
}

// hasHandshake reports whether what is spoken needs a connection.
func (f *protocolFlags) hasHandshake() bool { return f.over != "" || f.entry().uses&forCarrying == 0 }

// checkDatagrams returns a usage error if datagrams cannot carry what is spoken.
func (f *protocolFlags) checkDatagrams() error {
	if f.hasHandshake() {
		return usagef("a udp: address cannot carry a protocol that has a handshake, as dtronix, parrottalk, ws and --over ws have")
	}
	return nil
}

// label names what is spoken, in results and logs.
func (f *protocolFlags) label() string {
	if f.over != "" {
		return f.name + " over " + f.over
	}
	return f.name
}

func (f *protocolFlags) entry() protocol {
	return protocols[slices.IndexFunc(protocols, func(p protocol) bool { return p.name == f.name })]
}

// open returns the chosen protocol's driver. Call close afterwards.
func (f *protocolFlags) open(cmd *cobra.Command) (driver, error) {
	if err := f.check(cmd); err != nil {
		return nil, err
	}
	var err error
	f.secret, err = io.ReadAll(hexdump.NewReader(strings.NewReader(f.secretHex)))
	if err != nil || len(f.secret) == 0 && cmd.Flags().Changed("secret") {
		return nil, usagef("--secret takes hex bytes, such as the last field of a line from --key-log")
	}
	if f.keyLogFile != "" && f.use != forDecode {
		file, err := os.OpenFile(f.keyLogFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
		if err != nil {
			return nil, fmt.Errorf("--key-log: %w", err)
		}
		f.keyLog = file
	}
	d, err := f.entry().driver(f)
	if err == nil && f.over != "" {
		d = d.overWebSocket(f)
	}
	if err == nil && d.err() != nil {
		err = usagef("--proto %s: %w", f.label(), d.err())
	}
	return d, err
}

func (f *protocolFlags) close() {
	if f.keyLog != nil {
		f.keyLog.Close()
	}
}
