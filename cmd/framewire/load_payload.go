package main

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/loadgen"
)

const maxPayloadFile = 1 << 30

// payloadFlags say what to send and what must come back.
type payloadFlags struct{ text, file, lines, scenario, expect string }

func (f *payloadFlags) register(cmd *cobra.Command, c *loadgen.Config) {
	flags := cmd.Flags()
	flags.Func("size", "`bytes` in each generated payload, or a range such as 16-4KiB (default 40)", func(text string) (err error) {
		c.MinSize, c.MaxSize, err = parseSizes(text)
		return err
	})
	flags.StringVar(&f.text, "payload", "", "send this `text` in every request")
	flags.StringVar(&f.file, "payload-file", "", "send the bytes of this `file` in every request")
	flags.StringVar(&f.lines, "payload-lines", "", "send the lines of this text `file` in turn, skipping blank ones")
	flags.StringVar(&f.scenario, "scenario", "", "send the connect steps and the named requests of this YAML `file`")
	parsedFlag(cmd, &c.Seed, aboveZero(parseSeed, "42"), "seed", "", "vary the generated payloads, or a scenario's random values, by this `number`")
	flags.StringVar(&f.expect, "expect", "", "every reply must be this `text`, in place of an echo")
	cli.ChoiceFlag(cmd, (*string)(&c.Replies), "replies", "whether to verify replies (the default), only count them, or send one way",
		string(loadgen.VerifyReplies), string(loadgen.CountReplies), string(loadgen.NoReplies))
	cmd.MarkFlagsMutuallyExclusive("size", "payload", "payload-file", "payload-lines", "scenario")
}

func parseSeed(text string) (uint64, error) {
	seed, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is not a whole number such as 42", text)
	}
	return seed, nil
}

// readReplies reads what must come back, from --expect or --scenario. It comes before the
// settings are validated, since thresholds may name the scenario's requests.
func (f *payloadFlags) readReplies(cmd *cobra.Command, l *proto.Load) (err error) {
	c, given := &l.Config, cmd.Flags().Changed
	switch {
	case given("expect") && given("scenario"):
		return proto.NotWithScenario("expect")
	case given("expect") && c.Replies != "" && c.Replies != loadgen.VerifyReplies:
		return cli.Usagef("--expect verifies replies, so it cannot go with --replies %s", c.Replies)
	case given("expect"):
		l.Expect = append([]byte{}, f.expect...)
	case given("scenario"):
		if c.Scenario, err = loadgen.ReadScenario(f.scenario); err != nil {
			return fmt.Errorf("--scenario: %w", err)
		}
	}
	return nil
}

func (f *payloadFlags) files(c *loadgen.Config) []string {
	if c.Scenario != nil {
		return c.Scenario.Files()
	}
	return []string{f.file, f.lines}
}

func (f *payloadFlags) readPayloads(cmd *cobra.Command, j *loadJob) (err error) {
	c, given := &j.Config, cmd.Flags().Changed
	switch {
	case given("seed") && (given("payload") || given("payload-file") || given("payload-lines")):
		return cli.Usagef("--seed varies generated payloads and scenarios, and would change nothing in given payloads")
	case given("payload"), given("size") && c.MaxSize == 0:
		c.Payloads = [][]byte{[]byte(f.text)}
		if j.traits.Lines && bytes.ContainsAny(c.Payloads[0], "\r\n") {
			return cli.Usagef("--payload holds a line end, which --proto %s adds itself", j.protocol.Name())
		}
	case given("payload-file"):
		if c.Payloads, err = readPayloadFile(f.file, j.traits.Lines); err != nil {
			return fmt.Errorf("--payload-file: %w", err)
		}
	case given("payload-lines"):
		if c.Payloads, err = readPayloadFile(f.lines, true); err != nil {
			return fmt.Errorf("--payload-lines: %w", err)
		}
	}
	return nil
}

func readPayloadFile(path string, byLine bool) ([][]byte, error) {
	content, err := textfile.ReadFile(path, maxPayloadFile)
	switch {
	case err != nil:
		return nil, err
	case !byLine:
		return [][]byte{content}, nil
	}
	lines, err := splitPayloadLines(content)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return lines, nil
}

func splitPayloadLines(content []byte) (lines [][]byte, err error) {
	text, err := textfile.Decode(content)
	if err != nil {
		return nil, err
	}
	for line := range bytes.SplitSeq(text, []byte("\n")) {
		if len(bytes.TrimSpace(line)) > 0 {
			lines = append(lines, line)
		}
	}
	if len(lines) == 0 {
		return nil, errors.New("it has no lines to send")
	}
	return lines, nil
}
