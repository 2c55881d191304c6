package scenario

// This file reads the single values of a scenario's file.

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/framewire-go/framewire/internal/units"
	"github.com/framewire-go/framewire/loadgen/internal/pattern"
)

func compilePattern(text string) (*pattern.Pattern, error) {
	if strings.Contains(text, "{{") {
		return nil, errors.New("a pattern cannot hold placeholders; expect and contains can")
	}
	return pattern.Compile(text)
}

func parseName(text string) (string, error) {
	if !RequestName.MatchString(text) {
		return "", fmt.Errorf("%.70q must begin with a letter, and have up to 64 letters, digits, spaces and _ . / -", text)
	}
	return text, nil
}

// parseStepName leaves out the slash, which comes between a flow's name and a step's.
func parseStepName(text string) (string, error) {
	if strings.Contains(text, "/") {
		return "", fmt.Errorf("%.70q has a slash, which the name of a step cannot", text)
	}
	return parseName(text)
}

func parseInterval(text string) (time.Duration, error) {
	every, err := units.ParseDuration(text)
	if err != nil || every < time.Millisecond || every > maxThink {
		return 0, fmt.Errorf("%q is not a time from 1ms to an hour, such as 25s", text)
	}
	return every, nil
}

func parseSeed(text string) (uint64, error) {
	seed, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is not a whole number such as 42", text)
	}
	return seed, nil
}

func parseWeight(text string) (uint64, error) {
	weight, err := strconv.ParseFloat(strings.TrimSuffix(text, "%"), 64)
	if err != nil || !(weight >= 0 && weight <= 1e9) {
		return 0, fmt.Errorf("%q is not a number from 0 to 1e9, such as 9 or 0.5", text)
	}
	return uint64(math.Ceil(weight * weightScale)), nil
}

func parseThink(text string) ([2]time.Duration, error) {
	low, high, err := parseRange(strings.SplitN(text, "-", 2), units.ParseDuration)
	if err != nil || high > maxThink {
		return [2]time.Duration{}, fmt.Errorf("%q is not a time of up to an hour such as 100ms, or a range such as 50ms-2s", text)
	}
	return [2]time.Duration{low, high}, nil
}

func parseReplies(text string) (int, error) {
	n, err := units.ParseCount(text)
	return int(min(n, math.MaxInt32)), err
}

func parseBytes(text string) (int, error) {
	n, err := units.ParseSize(text)
	if err == nil && (n == 0 || n > MaxMessage) {
		err = errors.New("give a size from 1 to 16MiB")
	}
	return n, err
}

func parseSeparator(text string) (rune, error) {
	if text == "tab" || text == `\t` {
		return '\t', nil
	}
	if r, size := utf8.DecodeRuneInString(text); size > 0 && size == len(text) {
		return r, nil
	}
	return 0, fmt.Errorf(`%q is not one character such as ";", or tab`, text)
}
