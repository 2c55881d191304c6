package proto

// This file has the flags that several protocols declare.

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/cmd/framewire/internal/hexdump"
	"github.com/framewire-go/framewire/codec"
)

// byteOrder is --byte-order.
type byteOrder string

func (o *byteOrder) register(f flagSet) {
	*o = "big"
	cli.ChoiceFlag(f.cmd, (*string)(o), "byte-order", f.protocol+": the byte order", "big", "little")
}

func (o *byteOrder) littleEndian() bool { return *o == "little" }

// secretFlags are --key-log and --secret, by which decode reads an encrypted protocol.
type secretFlags struct {
	keyLog, secretHex string
	file              *os.File // the key log, while serve or load appends to it
}

func (s *secretFlags) register(f flagSet) {
	if f.use != ForDecode {
		f.StringVar(&s.keyLog, "key-log", "", f.protocol+": append each connection's secret to this `file`, for decode")
		return
	}
	f.StringVar(&s.secretHex, "secret", "", f.protocol+": the DH shared secret in `hex`, as --key-log records it")
	f.StringVar(&s.keyLog, "key-log", "", f.protocol+": find each connection's secret in this `file`, from serve or load")
	f.cmd.MarkFlagsMutuallyExclusive("secret", "key-log")
}

// keyLogWriter returns nil without --key-log.
func (s *secretFlags) keyLogWriter() (w io.Writer, err error) {
	if s.keyLog == "" {
		return nil, nil
	}
	if s.file, err = os.OpenFile(s.keyLog, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600); err != nil {
		return nil, fmt.Errorf("--key-log: %w", err)
	}
	return s.file, nil
}

func (s *secretFlags) Close() error {
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}

// observing returns w for decode, which observe lets read a stream once its secret is known.
func (w wire[M]) observing(observe func(secret []byte) codec.Protocol[M], keyLabel string, s *secretFlags, env Env) (Driver, error) {
	secret, err := io.ReadAll(hexdump.NewReader(strings.NewReader(s.secretHex)))
	if err != nil || len(secret) == 0 && env.given("secret") {
		return nil, cli.Usagef("--secret takes hex bytes, such as the last field of a line from --key-log")
	}
	w.Protocol, w.printer.WithSecret, w.keyLabel = observe(secret), observe, keyLabel
	return w, nil
}
