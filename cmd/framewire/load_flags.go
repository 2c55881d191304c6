package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/internal/units"
	"github.com/framewire-go/framewire/loadgen"
)

// parsedFlag adds a flag whose text goes through parse. Back quotes in usage
// name the value, as in package flag.
func parsedFlag[T any](cmd *cobra.Command, value *T, parse func(string) (T, error), name, short, usage string) {
	cmd.Flags().FuncP(name, short, usage, func(text string) (err error) {
		*value, err = parse(text)
		return err
	})
}

// aboveZero refuses a zero, which the generator would take to mean its default.
func aboveZero[T int | int64 | uint64 | time.Duration](parse func(string) (T, error), example string) func(string) (T, error) {
	return func(text string) (T, error) {
		v, err := parse(text)
		if err == nil && v == 0 {
			err = fmt.Errorf("give a value above zero, such as %s", example)
		}
		return v, err
	}
}

func (j *loadJob) registerLoad(cmd *cobra.Command) {
	c := &j.Config
	parsedFlag(cmd, &c.Connections, aboveZero(parseIntCount, "64"), "connections", "c", "`number` of connections that carry requests (default 64)")
	parsedFlag(cmd, &c.Duration, aboveZero(units.ParseDuration, "30s"), "duration", "d", "`time` to measure for (default 10s; 3s with --local or --search)")
	parsedFlag(cmd, &c.Count, aboveZero(units.ParseCount, "100k"), "count", "n", "stop after this `number` of measured requests")
	parsedFlag(cmd, &c.Rate, units.ParseRate, "rate", "r", "open loop: total `requests` a second, such as 10k")
	parsedFlag(cmd, &c.Stages, parseStages, "stages", "", "open loop: ramp from --rate through `time:rate,...`, such as 10s:5k,1m:5k")
	cmd.Flags().BoolVar(&c.Search, "search", false, "find the highest rate that meets the thresholds, starting from --rate or 1k")
	cmd.Flags().BoolVar(&c.StopEarly, "stop-early", false, "end the run, or a search's trial, once it can no longer pass")
	parsedFlag(cmd, &c.Depth, aboveZero(parseIntCount, "128"), "depth", "", "most `requests` in flight on a connection (default 1; 4096 in an open loop)")
	parsedFlag(cmd, &c.Warmup, units.ParseDuration, "warmup", "", "`time` under load before measuring")
	parsedFlag(cmd, &c.Timeout, aboveZero(units.ParseDuration, "5s"), "timeout", "", "`time` allowed for a handshake, for a reply, and to send what is due (default 5s; 1s over UDP)")
	parsedFlag(cmd, &c.ConnectRamp, units.ParseDuration, "connect-ramp", "", "open the connections evenly over this `time`, before the load")
	parsedFlag(cmd, &c.Idle, parseIntCount, "idle", "", "`number` of further connections to hold open without traffic")
	parsedFlag(cmd, &c.Churn, parseIntCount, "churn", "", "close and redial each connection after this `number` of requests")
	cmd.Flags().Func("source", "dial from these local `addresses` in turn, such as 10.0.0.5,10.0.0.6 or 127.0.0.2-127.0.0.9", func(list string) (err error) {
		c.Sources, err = appendSources(c.Sources, list)
		return err
	})
	cmd.Flags().Func("shard", "run part `i/n` of the load, counting from 0/n; join the results with report", func(text string) (err error) {
		c.Shard, c.Shards, err = parseShard(text)
		return err
	})
	parsedFlag(cmd, &c.StartAt, parseStart, "start-at", "", "begin the load at this `moment`, in RFC 3339 or Unix seconds")
	parsedFlag(cmd, &c.Loops, aboveZero(parseIntCount, "4"), "loops", "", "`number` of event loops (default: GOMAXPROCS)")
	cmd.MarkFlagsMutuallyExclusive("stages", "duration")
}

func parseStages(text string) (stages []loadgen.Stage, err error) {
	for stage := range strings.SplitSeq(text, ",") {
		length, rate, ok := strings.Cut(stage, ":")
		d, lengthErr := units.ParseDuration(length)
		r, rateErr := units.ParseRate(rate)
		if !ok || lengthErr != nil || rateErr != nil {
			return nil, fmt.Errorf("%q is not a time and a rate, such as the three in 10s:5k,1m:5k,10s:0", stage)
		}
		stages = append(stages, loadgen.Stage{Duration: d, Rate: r})
	}
	return stages, nil
}

func parseShard(text string) (shard, shards int, err error) {
	i, n, _ := strings.Cut(text, "/")
	shard, shardErr := strconv.Atoi(strings.TrimSpace(i))
	shards, shardsErr := strconv.Atoi(strings.TrimSpace(n))
	if shardErr != nil || shardsErr != nil || shard < 0 || shard >= shards {
		return 0, 0, errors.New("shards count from zero: four are 0/4, 1/4, 2/4 and 3/4")
	}
	return shard, shards, nil
}

func parseStart(text string) (time.Time, error) {
	const year3000 = 32_503_680_000 // a larger number is milliseconds, given by mistake
	text = strings.TrimSpace(text)
	if unix, err := strconv.ParseInt(strings.TrimPrefix(text, "@"), 10, 64); err == nil && unix > 0 && unix < year3000 {
		return time.Unix(unix, 0).UTC(), nil
	}
	at, err := time.Parse(time.RFC3339, strings.Replace(text, " ", "T", 1))
	if err != nil {
		return at, fmt.Errorf("%q is not Unix seconds, or a time with its zone such as %s", text, exampleStart())
	}
	return at.UTC(), nil
}

func exampleStart() string { return time.Now().Add(time.Minute).UTC().Format(time.RFC3339) }

// parseSizes reads one size, or the two ends of a range.
func parseSizes(text string) (lowest, highest int, err error) {
	from, to, isRange := strings.Cut(strings.Replace(text, "..", "-", 1), "-")
	if !isRange {
		to = from
	}
	lowest, fromErr := units.ParseSize(from)
	highest, toErr := units.ParseSize(to)
	if fromErr != nil || toErr != nil || lowest > highest {
		return 0, 0, fmt.Errorf("%q is not a size such as 40, 2kB or 4KiB, or a range such as 16-4KiB", text)
	}
	return lowest, highest, nil
}
