//go:build unix

package main

import (
	"strings"
	"testing"
)

func TestLoadRefusesMisplacedPlaceholders(t *testing.T) {
	t.Parallel()
	const inAddress, inName = "the host and the port cannot hold a placeholder", "a header's name cannot hold a placeholder"
	_, addr := startServe(t, "--proto", "ws")
	for _, c := range []struct {
		args []string
		says string
	}{
		{[]string{"ws://{{pick 127.0.0.1}}:port/"}, inAddress},
		{[]string{"ws://me@127.0.0.1:{{rand 1 9}}/"}, inAddress},
		{[]string{"ws://" + addr + "{{pick /a /b}}"}, inAddress},
		{[]string{"--proto", "line", "127.0.0.1:{{conn}}"}, inAddress},
		{[]string{"--proto", "line", "udp:127.0.0.1:{{conn}}"}, inAddress},
		{[]string{"ws://" + addr, "-H", "X-{{conn}}: a"}, inName},
		{[]string{"ws://" + addr, "-H", "{{env HEADER}}"}, inName},
		{[]string{"ws://" + addr, "-H", "X-Tag: {{conn}"}, "no closing }}"},
		{[]string{"ws://" + addr + "/{{conn"}, "no closing }}"},
		{[]string{"ws://" + addr + "/{{conn}}#a"}, "no fragment"},
		{[]string{"ws://" + addr + "/%{{conn}}"}, "invalid URL escape"},
		{[]string{"ws://" + addr + "/{{conn}}", "ws://" + addr + "/{{seq}}"}, "differ only in host and port"},
	} {
		if got := runCLI(t, "", loadArgs("-c 2 -n 1", c.args...)...); got.code != exitUsage || !strings.Contains(got.stderr, c.says) {
			t.Errorf("%q: exit code %d, want %q:\n%s", c.args, got.code, c.says, got.stderr)
		}
	}
}
