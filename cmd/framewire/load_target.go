package main

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/internal/address"
)

// maxSources is far more addresses than the most connections need.
const maxSources = 1024

// setTargets takes the servers from the arguments. A URL also chooses the protocol and TLS.
func (j *loadJob) setTargets(args []string) (err error) {
	addrs, tlsFlags := slices.Clone(args), j.tls != clientTLSFlags{}
	for i, arg := range args {
		switch scheme := schemeOf(arg); {
		case scheme != schemeOf(args[0]):
			err = proto.ErrMixedTargets
		case scheme != "":
			addrs[i], j.tls.enabled, err = j.protocol.TakeURL(arg, tlsFlags)
		case proto.HasPlaceholder(arg) && !strings.HasPrefix(arg, "unix:"):
			err = proto.ErrPlaceholderInAddress
		case address.IsUDP(arg):
			j.UDP, err = true, checkUDPTarget(arg)
		default:
			err = cli.CheckAddress("ADDR", arg)
		}
		if err != nil {
			return err
		}
	}
	if len(addrs) == 1 {
		j.Config.Addr = addrs[0]
	} else if len(addrs) > 1 {
		j.Config.Addrs = addrs
	}
	return nil
}

// schemeOf returns the start of a URL, such as "ws://", and nothing for an address.
func schemeOf(arg string) string {
	scheme, _, isURL := strings.Cut(arg, "://")
	if !isURL || address.IsUDP(arg) || strings.HasPrefix(arg, "unix:") {
		return ""
	}
	return strings.ToLower(scheme) + "://"
}

func checkUDPTarget(addr string) error {
	if !cli.IsUDPAddress(addr) || strings.HasSuffix(addr, ":0") {
		return cli.Usagef("ADDR: %q is not an address such as udp:127.0.0.1:9000 or udp:[::1]:9000", addr)
	}
	return nil
}

// appendSources reads a list of IP addresses and ranges of them.
func appendSources(sources []netip.Addr, list string) ([]netip.Addr, error) {
	for item := range strings.SplitSeq(list, ",") {
		from, to := item, item
		if _, err := netip.ParseAddr(strings.TrimSpace(item)); err != nil { // the zone of one address may hold a dash
			from, to, _ = strings.Cut(item, "-")
		}
		first, firstErr := netip.ParseAddr(strings.TrimSpace(from))
		last, lastErr := netip.ParseAddr(strings.TrimSpace(to))
		if firstErr != nil || lastErr != nil || first.BitLen() != last.BitLen() || last.Less(first) {
			return nil, fmt.Errorf("%q is not an IP address, or a range such as 127.0.0.2-127.0.0.9", item)
		}
		for addr := first; addr.IsValid() && !last.Less(addr); addr = addr.Next() {
			if sources = append(sources, addr); len(sources) > maxSources {
				return nil, fmt.Errorf("there are more than %d source addresses", maxSources)
			}
		}
	}
	return sources, nil
}
