//go:build unix

package resp_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/internal/testkit/testredis"
)

// redisClient speaks to a real redis-server.
type redisClient struct {
	t    *testing.T
	ctx  context.Context
	conn *engine.Conn[resp.Value]
}

func dialRedis(t *testing.T, server *testredis.Server) redisClient {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	t.Cleanup(cancel)
	conn, err := engine.Dial(ctx, "unix:"+server.Client.Options().Addr, resp.Protocol())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return redisClient{t, ctx, conn}
}

func (c redisClient) call(line string) resp.Value {
	c.t.Helper()
	command, _ := resp.ParseCommand([]byte(line))
	if err := c.conn.Send(&command); err != nil {
		c.t.Fatal(err)
	}
	return c.receive()
}

func (c redisClient) receive() resp.Value {
	c.t.Helper()
	reply, err := c.conn.Receive(c.ctx)
	if err != nil {
		c.t.Fatal(err)
	}
	return *reply
}

func TestEveryKindFromRedis(t *testing.T) {
	c := dialRedis(t, testredis.Start(t, "--enable-debug-command", "yes"))
	expect := func(got resp.Value, want string) {
		t.Helper()
		if shown := fmt.Sprint(got.Kind, " ", got); !strings.HasPrefix(shown, want) {
			t.Errorf("got %.200q, want %q", shown, want)
		}
	}
	for _, step := range [][2]string{
		{`SET key "a\r\nb"`, "simple_string OK"},
		{"GET key", "bulk_string a\r\nb"},
		{"INCR key", "simple_error (error) ERR value is not an integer"},
		{"DECRBY n 7", "integer -7"},
		{"GET missing", "null_string (nil)"},
		{"LPOP missing 1", "null_array (nil)"},
		{"MGET key missing", `array "a\r\nb" (nil)`},
		{"COMMAND DOCS", "array "},
		{"HELLO 3", "map server redis version "},
		{"COMMAND DOCS", "map "},
		{"GET missing", "null (nil)"},
		{"ZINCRBY z -inf m", "double -inf"},
		{"ZINCRBY z 1e300 n", "double 1"},
		{"DEBUG PROTOCOL bignum", "big_number 1234567999999999999999999999999999999"},
		{"DEBUG PROTOCOL true", "boolean (true)"},
		{"DEBUG PROTOCOL set", "set 0 1 2"},
		{"DEBUG PROTOCOL map", "map 0 (false) 1 (true) 2 (false)"},
		{"DEBUG PROTOCOL verbatim", "verbatim_string This is a verbatim\nstring"},
		{"SUBSCRIBE news", "push subscribe news 1"},
	} {
		expect(c.call(step[0]), step[1])
	}

	reply := c.call("DEBUG PROTOCOL attrib")
	expect(reply, "bulk_string Some real reply following the attribute")
	var attributes []string
	for key, value := range reply.Attributes() {
		attributes = append(attributes, key.String(), value.String())
	}
	if want := []string{"key-popularity", "key:123 90"}; !slices.Equal(attributes, want) {
		t.Errorf("got the attributes %q, want %q", attributes, want)
	}

	// A reply is not held to the limit on a command's elements.
	if n := c.call(`EVAL "local t = {} for i = 1, 100000 do t[i] = i end return t" 0`).Len(); n != 100_000 {
		t.Errorf("got %d elements", n)
	}
}

func TestInlineCommandsSplitAsInRedis(t *testing.T) {
	server := testredis.Start(t)
	for line, want := range typedLines {
		conn, err := net.Dial("unix", server.Client.Options().Addr)
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprintf(conn, "DEL words\nRPUSH words %s\r\nQUIT\n", line)
		_, _ = io.Copy(io.Discard, conn) // returns once the server has obeyed QUIT
		conn.Close()
		if got, err := server.Client.LRange(t.Context(), "words", 0, -1).Result(); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: Redis reads %q, %v, and we read %q", line, got, err, want)
		}
	}
}

func TestCallsPassOverRedissPushes(t *testing.T) {
	server := testredis.Start(t)
	c, other := dialRedis(t, server), dialRedis(t, server)
	c.call("HELLO 3")
	c.call("CLIENT TRACKING ON")
	c.call("GET key")
	other.call("SET key new") // Redis has now queued a push for c
	var got string
	err := c.conn.Call(c.ctx, 0, new(resp.Command("GET", "key")), func(v *resp.Value) error { got = v.String(); return nil })
	if push := c.receive(); err != nil || got != "new" || push.Kind != resp.Push {
		t.Errorf("the reply is %q, %v, and the push %v", got, err, push)
	}
}
