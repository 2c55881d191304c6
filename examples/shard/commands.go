package main

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"net"
	"strings"

	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/engine"
)

// The first argument of a command is a key. These say how far on each further key is.
const oneKey, allKeys, keysAndValues = 1 << 30, 1, 2

// keyStep lists the commands that are passed on. None blocks, or changes the connection.
var keyStep = map[string]int{
	"get": oneKey, "set": oneKey, "incr": oneKey, "incrby": oneKey, "decr": oneKey, "expire": oneKey, "ttl": oneKey,
	"lpush": oneKey, "rpush": oneKey, "lpop": oneKey, "rpop": oneKey, "lrange": oneKey, "sadd": oneKey, "spop": oneKey,
	"hset": oneKey, "hget": oneKey, "hdel": oneKey, "hgetall": oneKey, "zadd": oneKey, "zpopmin": oneKey,
	"del": allKeys, "exists": allKeys, "mget": allKeys, "mset": keysAndValues,
}

// session is the state of a client: the words of its command, in storage that is reused.
type session struct{ words []resp.Value }

func (p *proxy) onCommand(c *conn, m *resp.Value) error {
	reply := c.Reserve() // for every reply, so that none overtakes that of a slower shard
	var room [8][]byte
	args, ok := m.Args(room[:0])
	if !ok {
		return answer(reply, failure("ERR Protocol error: expected an array of bulk strings"))
	}
	name := strings.ToLower(string(args[0]))
	step, listed := keyStep[name]
	switch {
	case name == "post" || name == "host:":
		return errors.New("the client speaks HTTP") // a web page could put commands in the body
	case !listed:
		return answer(reply, local(name, args[1:]))
	case len(args) < 2:
		return answer(reply, failure("ERR wrong number of arguments for '"+name+"' command"))
	}
	b := p.backendOf(args[1])
	for i := 1 + step; i < len(args); i += step {
		if p.backendOf(args[i]) != b {
			return answer(reply, failure("CROSSSLOT the keys are not all on one shard"))
		}
	}

	// The command is built anew, because m keeps the client's spelling. Redis would hang up
	// on a length such as "$03", and would take an attribute for further commands.
	s := engine.State[session](c)
	s.words = s.words[:0]
	for _, arg := range args {
		s.words = append(s.words, bulk(arg))
	}
	defer clear(s.words) // they are borrowed from m
	*m = resp.Aggregate(resp.Array, s.words...)

	done := func(m *resp.Value, err error) {
		if err != nil {
			m = failure("ERR shard " + b.addr + " is unavailable: " + err.Error())
		}
		_ = answer(reply, m) // it fails only if the client has gone
	}
	if shared := b.conn.Load(); shared == nil {
		done(nil, errors.New("it has not been reached yet"))
	} else if err := shared.CallAsync(context.Background(), 0, m, done); err != nil {
		done(nil, err)
	}
	return nil
}

func (p *proxy) backendOf(key []byte) *backend {
	return p.backends[crc32.ChecksumIEEE(key)%uint32(len(p.backends))]
}

// local answers a command that is not passed on. The shared connections speak RESP2, so
// every client has to.
func local(name string, args [][]byte) *resp.Value {
	first := func(word string) bool { return len(args) > 0 && strings.EqualFold(string(args[0]), word) }
	switch {
	case name == "ping" && len(args) == 0:
		return &resp.Value{Kind: resp.SimpleString, Bytes: []byte("PONG")}
	case name == "ping" && len(args) == 1:
		return new(bulk(args[0]))
	case name == "hello" && (len(args) == 0 || len(args) == 1 && first("2")):
		return new(resp.Aggregate(resp.Array, bulk([]byte("proto")), resp.Value{Kind: resp.Integer, Int: 2}))
	case name == "hello":
		return failure("NOPROTO this proxy speaks only RESP2, without options")
	case name == "client" && (first("setname") || first("setinfo")):
		return &resp.Value{Kind: resp.SimpleString, Bytes: []byte("OK")}
	case name == "config" && first("get"):
		return new(resp.Aggregate(resp.Array)) // no setting matches
	}
	return failure(fmt.Sprintf("ERR this proxy does not support %.64q", name)) // quoted, so it is one line
}

// answer fills a place, with an error if m cannot be sent, as when it is too large.
func answer(reply engine.Reply[resp.Value], m *resp.Value) error {
	err := reply.Send(m)
	if err != nil && !errors.Is(err, net.ErrClosed) {
		return reply.Send(failure(fmt.Sprintf("ERR the reply cannot be sent: %q", err)))
	}
	return err
}

func bulk(b []byte) resp.Value { return resp.Value{Kind: resp.BulkString, Bytes: b} }

func failure(text string) *resp.Value {
	return &resp.Value{Kind: resp.SimpleError, Bytes: []byte(text)}
}
