package main

import (
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/internal/address"
	"github.com/framewire-go/framewire/internal/units"
)

const addressForms = "an address such as 127.0.0.1:9000, [::1]:9000 or unix:/run/app.sock"

func isAddress(addr string) bool {
	if path, ok := strings.CutPrefix(addr, "unix:"); ok {
		return path != ""
	}
	_, port, err := net.SplitHostPort(addr)
	_, portErr := strconv.ParseUint(port, 10, 16)
	return err == nil && portErr == nil
}

// isUDPAddress reports whether addr is udp:HOST:PORT. isAddress is for streams.
func isUDPAddress(addr string) bool {
	network, hostPort := address.Split(addr)
	return network == "udp" && !strings.HasPrefix(hostPort, "unix:") && isAddress(hostPort)
}

// checkAddress rejects what cannot be an address. what names the flag or
// argument in the message.
func checkAddress(what, addr string) error {
	if !isAddress(addr) {
		return usagef("%s: %q is not %s", what, addr, addressForms)
	}
	return nil
}

// choiceFlag adds a flag that takes one of a few words, in either case. What
// *value holds beforehand is the default.
func choiceFlag(cmd *cobra.Command, value *string, name, usage string, choices ...string) {
	cmd.Flags().Var(choiceValue{value, choices}, name, usage+": "+strings.Join(choices, ", "))
	cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
}

type choiceValue struct {
	value   *string
	choices []string
}

func (c choiceValue) String() string { return *c.value }
func (c choiceValue) Type() string   { return "name" }

func (c choiceValue) Set(s string) error {
	s = strings.ToLower(s)
	if !slices.Contains(c.choices, s) {
		return fmt.Errorf("choose from %s", strings.Join(c.choices, ", "))
	}
	*c.value = s
	return nil
}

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

// addressFlag adds a flag that takes an address. What *value holds beforehand is
// the default.
func addressFlag(cmd *cobra.Command, value *string, name, usage string) {
	addressValue{value: value}.register(cmd, name, usage)
}

type addressValue struct {
	value     *string
	datagrams bool // it also takes udp:HOST:PORT
}

func (a addressValue) register(cmd *cobra.Command, name, usage string) {
	cmd.Flags().Var(a, name, usage)
	cmd.RegisterFlagCompletionFunc(name, cobra.NoFileCompletions)
}

func (a addressValue) String() string { return *a.value }
func (a addressValue) Type() string   { return "address" }

func (a addressValue) Set(s string) error {
	switch {
	case isAddress(s), a.datagrams && isUDPAddress(s):
	case a.datagrams && address.IsUDP(s):
		return errors.New("want an address such as udp:127.0.0.1:9000 or udp:[::1]:9000")
	default:
		return errors.New("want " + addressForms)
	}
	*a.value = s
	return nil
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
