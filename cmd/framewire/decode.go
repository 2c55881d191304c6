package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/internal/units"
)

// decodeJob is a decoding, as the command line describes it.
type decodeJob struct {
	protocol       proto.Selection
	options        capture.Options
	maxMessageSize int
}

func newDecodeCommand() *cobra.Command {
	job := new(decodeJob)
	cmd := &cobra.Command{
		Use:   "decode --proto P [FILE]",
		Short: "Print captured traffic as JSON lines",
		Long: `Print captured traffic as JSON lines, bytes as lower-case hex.

The input is a pcap or pcapng file, or the bytes that one side of a connection
sent. Without FILE, or with -, it is standard input. If a stream is malformed,
truncated or has a gap, decode prints all that it can, gives the offset and the
cause on standard error, and exits 1.

UDP datagrams are decoded if the capture has no TCP data, or none on the ports
of --port. --transport makes the choice by hand, and suits a live capture.`,
		Example: `  framewire decode --proto resp --port 6379 capture.pcapng
  tcpdump -i lo -U -w - port 9000 | framewire decode --proto dtronix --key-log keys.log
  tcpdump -i lo -U -w - udp | framewire decode --proto raw --transport udp --port 514
  framewire decode --proto dmtp client.bin
  echo '03 05 00 68 65 6c 6c 6f' | framewire decode --proto mq --hex`,
		Args: cobra.MaximumNArgs(1),
		RunE: job.run,
	}
	job.protocol.Register(cmd, proto.ForDecode)
	flags := cmd.Flags()
	flags.BoolVar(&job.options.Hex, "hex", false, "the input is hex text: plain digits, or a dump from xxd, hexdump -C, tcpdump -X, tshark or Wireshark")
	flags.BoolVar(&job.options.Bare, "bare", false, "the input is one side's bytes, even if they look like a capture of packets")
	flags.Func("port", "decode only the connections and datagrams with one of these `ports`, such as 6379,6380", job.addPorts)
	job.options.Transport = capture.Auto
	cli.ChoiceFlag(cmd, (*string)(&job.options.Transport), "transport", "what to decode in a capture of packets, where auto means UDP only if there is no TCP data",
		string(capture.Auto), string(capture.TCP), string(capture.UDP), string(capture.Both))
	cmd.MarkFlagsMutuallyExclusive("bare", "port")
	cmd.MarkFlagsMutuallyExclusive("bare", "transport")
	limitFlag(cmd, &job.maxMessageSize, units.ParseSize, "max-message-size", "the largest message, as a `size` (default 16MiB)")
	return cmd
}

func (j *decodeJob) addPorts(list string) error {
	for text := range strings.SplitSeq(list, ",") {
		port, err := strconv.ParseUint(strings.TrimSpace(text), 10, 16)
		if err != nil || port == 0 {
			return errors.New("a port is a number from 1 to 65535")
		}
		j.options.Ports = append(j.options.Ports, uint16(port))
	}
	return nil
}

// checkTransport keeps a protocol that has a handshake away from datagrams.
func (j *decodeJob) checkTransport() error {
	if !j.protocol.HasHandshake() {
		return nil
	}
	j.options.NotOnUDP = fmt.Errorf("%s cannot be on UDP, because it has a handshake", j.protocol.Label())
	if t := j.options.Transport; t == capture.UDP || t == capture.Both {
		return cli.Usagef("--transport %s: %w", t, j.options.NotOnUDP)
	}
	return nil
}

func (j *decodeJob) run(cmd *cobra.Command, args []string) error {
	if err := j.protocol.Check(); err != nil {
		return err
	}
	if err := j.checkTransport(); err != nil {
		return err
	}
	j.options.Note = func(text string) { fmt.Fprintf(cmd.ErrOrStderr(), "%s: %s\n", cmd.CommandPath(), text) }
	source := cmd.InOrStdin()
	if len(args) == 1 && args[0] != "-" {
		file, err := os.Open(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		source = file
	}
	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	// Opening the input waits for its first bytes, so mistakes in the flags come first.
	input := sync.OnceValue(func() *capture.Input { return capture.NewInput(ctx, source, j.options) })
	d, err := j.protocol.Open(proto.Env{CaptureSize: func() (int, error) { return input().ReadAhead() }})
	defer j.protocol.Close()
	if err != nil {
		return err
	}
	return d.Decode(ctx, cmd.OutOrStdout(), input(), j.maxMessageSize)
}
