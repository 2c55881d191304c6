package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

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
	flags.BoolVar(&c.CRLF, "crlf", false, "line: end the lines that are sent with CR LF, not LF")
	flags.StringVar(&f.expect, "expect", "", "every reply must be this `text`, in place of an echo")
	choiceFlag(cmd, (*string)(&c.Replies), "replies", "whether to verify replies (the default), only count them, or send one way",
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

// readScenario comes before the settings are validated, since thresholds may name
// the scenario's requests.
func (f *payloadFlags) readScenario(cmd *cobra.Command, j *loadJob) (err error) {
	if !cmd.Flags().Changed("scenario") {
		return nil
	}
	for _, name := range []string{"expect", "reply-size", "text"} {
		if cmd.Flags().Changed(name) && (name != "text" || j.protocol.over == "") {
			return usagef("--%s does not apply with --scenario, which describes each message itself", name)
		}
	}
	if j.config.Scenario, err = loadgen.ReadScenario(f.scenario); err != nil {
		return fmt.Errorf("--scenario: %w", err)
	}
	j.protocol.websocket.scenario = true
	return nil
}

func (f *payloadFlags) files(c *loadgen.Config) []string {
	if c.Scenario != nil {
		return c.Scenario.Files()
	}
	return []string{f.file, f.lines}
}

// apply reads the payloads. With textOnly, the protocol's messages are lines.
func (f *payloadFlags) apply(cmd *cobra.Command, j *loadJob, textOnly bool) (err error) {
	c, given := &j.config, cmd.Flags().Changed
	if given("expect") {
		if c.Replies != "" && c.Replies != loadgen.VerifyReplies {
			return usagef("--expect verifies replies, so it cannot go with --replies %s", c.Replies)
		}
		j.expect = append([]byte{}, f.expect...)
	}
	switch size := j.protocol.replySize; {
	case size > 0 && c.Replies == loadgen.NoReplies:
		return usagef("--reply-size does not apply with --replies none, which ignores replies")
	case size > 0 && j.expect != nil && size != len(j.expect):
		return usagef("--reply-size is %d, but --expect has %d bytes, so no reply could match", size, len(j.expect))
	case given("seed") && (given("payload") || given("payload-file") || given("payload-lines")):
		return usagef("--seed varies generated payloads and scenarios, and would change nothing in given payloads")
	case given("payload"), given("size") && c.MaxSize == 0:
		c.Payloads = [][]byte{[]byte(f.text)}
		if textOnly && bytes.ContainsAny(c.Payloads[0], "\r\n") {
			return usagef("--payload holds a line end, which --proto %s adds itself", j.protocol.name)
		}
	case given("payload-file"):
		if c.Payloads, err = readPayloads(f.file, textOnly); err != nil {
			return fmt.Errorf("--payload-file: %w", err)
		}
	case given("payload-lines"):
		if c.Payloads, err = readPayloads(f.lines, true); err != nil {
			return fmt.Errorf("--payload-lines: %w", err)
		}
	}
	return nil
}

func readPayloads(path string, byLine bool) ([][]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxPayloadFile+1))
	switch {
	case err != nil:
		return nil, err
	case len(content) > maxPayloadFile:
		return nil, fmt.Errorf("%s is over 1 GiB", path)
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
