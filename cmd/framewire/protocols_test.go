//go:build unix

package main

import (
	"io"
	"net"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/testredis"
)

func TestServeEchoesTheFramers(t *testing.T) {
	for args, c := range map[string]struct{ request, reply string }{
		"raw":                 {"any\x00bytes", "any\x00bytes"},
		"decimal":             {"02 hi0 ", "2 hi0 "},
		"decimal --netstring": {"2:hi,", "2:hi,"},
		"mllp":                {"\x0bMSH|\r\x1c\r\n", "\x0bMSH|\r\x1c\r"},
		"resp":                {"GET k\r\n:1\r\n", "*2\r\n$3\r\nGET\r\n$1\r\nk\r\n:1\r\n"},
	} {
		t.Run(args, func(t *testing.T) {
			t.Parallel()
			_, addr := startServe(t, strings.Fields("--proto "+args)...)
			conn, err := net.Dial("tcp", addr)
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			_, _ = io.WriteString(conn, c.request) // a failure shows in the reply
			_ = conn.(*net.TCPConn).CloseWrite()
			if reply, err := io.ReadAll(conn); string(reply) != c.reply || err != nil {
				t.Errorf("got %q, %v, want %q", reply, err, c.reply)
			}
		})
	}
}

func TestLoadSpeaksToRedis(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	for _, c := range []struct {
		code  int
		proto string
		args  []string
	}{
		{0, "resp", []string{"--payload", `SET key "a b"`, "--expect", "OK"}},
		{0, "resp", []string{"--payload", "GET key", "--expect", "a b"}},
		{0, "resp", []string{"--payload", "MGET key none", "--expect", `"a b" (nil)`}},
		{0, "resp", []string{"--payload", "STRLEN key", "--expect", "3"}},
		{0, "resp", []string{"--payload", "INCR count", "--replies", "count"}},
		{exitFailure, "resp", []string{"--payload", "GET key", "--expect", "a"}},
		{exitFailure, "resp", []string{"--payload", "MGET key key"}},
		{0, "raw", []string{"--payload", "PING\r\n", "--expect", "+PONG\r\n"}},
		{0, "raw", []string{"--payload", "GET key\r\n", "--replies", "count", "--reply-size", "9"}},
		{exitFailure, "raw", []string{"--payload", "PING\r\n"}},
	} {
		args := append(strings.Fields("load -q -c 2 --depth 8 -n 100 --proto "+c.proto), c.args...)
		if got := runCLI(t, "", append(args, "unix:"+server.Client.Options().Addr)...); got.code != c.code {
			t.Errorf("%s %q: got %+v", c.proto, c.args, got)
		}
	}
	if count := server.Client.Get(t.Context(), "count").Val(); count != "100" {
		t.Errorf("Redis counted %s commands", count)
	}
}

func TestLoadNamesWhatCannotBeSent(t *testing.T) {
	t.Parallel()
	for args, want := range map[string]string{`resp --payload "a`: "never closed", "raw --size 0": "empty request"} {
		if got := runCLI(t, "", strings.Fields("load -q --local -n 1 --proto "+args)...); got.code == 0 || !strings.Contains(got.stderr, want) {
			t.Errorf("%s: got %+v, want %q", args, got, want)
		}
	}
}

func TestLoadQuotesAnErrorInsideAReply(t *testing.T) {
	t.Parallel()
	const script = `EVAL "local r = {} for i = 1, 200 do r[i] = i end r[201] = {redis.error_reply('BROKEN at last')} return r" 0`
	got := runCLI(t, "", loadArgs("--proto resp -c 1 -n 5 --replies count --payload", script, "unix:"+testredis.Start(t).Client.Options().Addr)...)
	if got.code != exitFailure || !strings.Contains(got.stdout, "5 rejected") || !strings.Contains(got.stdout, "BROKEN at last") {
		t.Errorf("got %+v", got)
	}
}
