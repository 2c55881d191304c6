package cli

import (
	"errors"
	"net"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/internal/address"
)

const addressForms = "an address such as 127.0.0.1:9000, [::1]:9000 or unix:/run/app.sock"

// IsAddress reports whether addr is host:port or unix:PATH.
func IsAddress(addr string) bool {
	if path, ok := strings.CutPrefix(addr, "unix:"); ok {
		return path != ""
	}
	_, port, err := net.SplitHostPort(addr)
	_, portErr := strconv.ParseUint(port, 10, 16)
	return err == nil && portErr == nil
}

// IsUDPAddress reports whether addr is udp:HOST:PORT.
func IsUDPAddress(addr string) bool {
	network, hostPort := address.Split(addr)
	return network == "udp" && !strings.HasPrefix(hostPort, "unix:") && IsAddress(hostPort)
}

// CheckAddress rejects what cannot be an address. what names the flag or
// argument in the message.
func CheckAddress(what, addr string) error {
	if !IsAddress(addr) {
		return Usagef("%s: %q is not %s", what, addr, addressForms)
	}
	return nil
}

// AddressFlag adds a flag that takes an address. What *value holds beforehand is
// the default.
func AddressFlag(cmd *cobra.Command, value *string, name, usage string) {
	addressValue{value: value}.register(cmd, name, usage)
}

// ListenFlag is [AddressFlag], but also takes udp:HOST:PORT.
func ListenFlag(cmd *cobra.Command, value *string, name, usage string) {
	addressValue{value: value, datagrams: true}.register(cmd, name, usage)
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
	case IsAddress(s), a.datagrams && IsUDPAddress(s):
	case a.datagrams && address.IsUDP(s):
		return errors.New("want an address such as udp:127.0.0.1:9000 or udp:[::1]:9000")
	default:
		return errors.New("want " + addressForms)
	}
	*a.value = s
	return nil
}
