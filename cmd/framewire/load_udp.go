package main

// This file refuses what load cannot do over UDP, where the generator's own
// settings do not show it.

import (
	"strings"

	"github.com/spf13/cobra"
)

func checkUDPTarget(addr string) error {
	if !isUDPAddress(addr) || strings.HasSuffix(addr, ":0") {
		return usagef("ADDR: %q is not an address such as udp:127.0.0.1:9000 or udp:[::1]:9000", addr)
	}
	return nil
}

func (j *loadJob) checkUDPFlags(cmd *cobra.Command) error {
	switch {
	case !j.udp:
		return nil
	case j.tls != (clientTLSFlags{}):
		return usagef("TLS does not run over UDP, so a udp: address takes no --tls flags")
	case j.protocol.name == "mqttmtd":
		return usagef("--proto mqttmtd needs connections, so it takes no udp: address")
	case cmd.Flags().Changed("reply-size"):
		return usagef("--reply-size does not apply to a udp: address, where a datagram is one message")
	}
	return nil
}
