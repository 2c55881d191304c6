package address

import "testing"

func TestSplit(t *testing.T) {
	for addr, want := range map[string][2]string{
		"localhost:80":       {"tcp", "localhost:80"},
		"unix:/run/a:b.sock": {"unix", "/run/a:b.sock"},
		"udp:127.0.0.1:53":   {"udp", "127.0.0.1:53"},
		"udp:[::1]:53":       {"udp", "[::1]:53"},
		"udp::53":            {"udp", ":53"},
		"udp:53":             {"tcp", "udp:53"},
	} {
		if network, rest := Split(addr); network != want[0] || rest != want[1] || IsUDP(addr) != (want[0] == "udp") {
			t.Errorf("Split(%q) = %q, %q and IsUDP = %t, want %q", addr, network, rest, IsUDP(addr), want)
		}
	}
}
