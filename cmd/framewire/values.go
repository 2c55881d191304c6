package main

import (
	"errors"
	"fmt"
	"math"
	"net"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/internal/units"
)

// limitFlag adds a flag for a setting in which zero means the default and a
// negative value means off. On the command line the latter is spelled "off", and
// zero is refused: users would expect either meaning of it.
func limitFlag[T int | time.Duration](cmd *cobra.Command, value *T, parse func(string) (T, error), name, usage string) {
	cmd.Flags().Var(limitValue[T]{value, parse}, name, usage)
}

type limitValue[T int | time.Duration] struct {
	value *T
	parse func(string) (T, error)
}

func (l limitValue[T]) Type() string { return "limit" }

func (l limitValue[T]) String() string {
	if *l.value == 0 {
		return ""
	}
	return fmt.Sprint(*l.value)
}

func (l limitValue[T]) Set(s string) (err error) {
	if strings.EqualFold(s, "off") {
		*l.value = -1
	} else if *l.value, err = l.parse(s); err == nil && *l.value == 0 {
		err = errors.New("give a value above zero, or off")
	}
	return err
}

func parseIntCount(s string) (int, error) {
	n, err := units.ParseCount(s)
	return int(min(n, math.MaxInt)), err
}

// printedAddress returns addr in the form that flags take.
func printedAddress(addr net.Addr) string {
	if network := addr.Network(); network == "unix" || network == "udp" {
		return network + ":" + addr.String()
	}
	return addr.String()
}

// durationValue is a time that is not negative.
type durationValue struct{ value *time.Duration }

func (d durationValue) String() string { return d.value.String() }
func (d durationValue) Type() string   { return "time" }

func (d durationValue) Set(s string) (err error) {
	*d.value, err = units.ParseDuration(s)
	return err
}
