package main

import (
	"errors"
	"fmt"
	"math"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/engine"
)

const many = math.MaxInt

// commands gives each command's least and greatest number of arguments.
var commands = map[string]struct {
	least, most int
	run         func(s *session, args [][]byte) resp.Value
}{
	"ping":   {0, 1, (*session).ping},
	"echo":   {1, 1, (*session).ping},
	"hello":  {0, 1, (*session).hello},
	"get":    {1, 1, (*session).get},
	"mget":   {1, many, (*session).mget},
	"set":    {2, 2, (*session).set},
	"incr":   {1, 1, (*session).incr},
	"del":    {1, many, (*session).del},
	"exists": {1, many, (*session).exists},
}

var (
	okReply   = resp.Value{Kind: resp.SimpleString, Bytes: []byte("OK")}
	pongReply = resp.Value{Kind: resp.SimpleString, Bytes: []byte("PONG")}
)

func bulk(b []byte) resp.Value       { return resp.Value{Kind: resp.BulkString, Bytes: b} }
func integer(n int64) resp.Value     { return resp.Value{Kind: resp.Integer, Int: n} }
func failure(text string) resp.Value { return resp.Value{Kind: resp.SimpleError, Bytes: []byte(text)} }

// run answers one command. An error closes the connection.
func (s *session) run(c *engine.Conn[resp.Value], name []byte, args [][]byte) error {
	for i, b := range name { // a handler may change the bytes of its message
		if 'A' <= b && b <= 'Z' {
			name[i] += 'a' - 'A'
		}
	}
	var reply resp.Value
	switch command, known := commands[string(name)]; {
	case known && command.least <= len(args) && len(args) <= command.most:
		reply = command.run(s, args)
	case known:
		reply = failure(fmt.Sprintf("ERR wrong number of arguments for '%s' command", name))
	case string(name) == "quit":
		return errors.Join(c.Send(&okReply), c.Close())
	case string(name) == "post" || string(name) == "host:":
		// A web page could otherwise put commands into the body of a request.
		return errors.New("the client speaks HTTP")
	default:
		reply = failure(fmt.Sprintf("ERR unknown command %.64q", name))
	}
	err := c.Send(&reply)
	if errors.Is(err, codec.ErrTooLarge) {
		reply = failure("ERR the reply is too large")
		return c.Send(&reply)
	}
	return err
}

func (s *session) ping(args [][]byte) resp.Value {
	if len(args) == 0 {
		return pongReply
	}
	return bulk(args[0])
}

// hello chooses the version of the protocol, which decides how null and a map
// are sent.
func (s *session) hello(args [][]byte) resp.Value {
	if len(args) > 0 {
		if version := string(args[0]); version != "2" && version != "3" {
			return failure("NOPROTO unsupported protocol version")
		}
		s.resp3 = string(args[0]) == "3"
	}
	kind, version := resp.Array, int64(2)
	if s.resp3 {
		kind, version = resp.Map, 3
	}
	return resp.Aggregate(kind, bulk([]byte("server")), bulk([]byte("framewire")), bulk([]byte("proto")), integer(version))
}

func (s *session) get(args [][]byte) resp.Value {
	switch value, found := s.store.get(args[0]); {
	case found:
		return bulk(value)
	case s.resp3:
		return resp.Value{Kind: resp.Null}
	}
	return resp.Value{Kind: resp.NullString}
}

func (s *session) mget(keys [][]byte) resp.Value {
	values := make([]resp.Value, len(keys))
	for i := range keys {
		values[i] = s.get(keys[i:])
	}
	return resp.Aggregate(resp.Array, values...)
}

func (s *session) set(args [][]byte) resp.Value {
	if err := s.store.set(args[0], args[1]); err != nil {
		return failure(err.Error())
	}
	return okReply
}

func (s *session) incr(args [][]byte) resp.Value {
	n, err := s.store.increment(args[0])
	if err != nil {
		return failure(err.Error())
	}
	return integer(n)
}

func (s *session) del(keys [][]byte) resp.Value {
	var n int64
	for _, key := range keys {
		if s.store.delete(key) {
			n++
		}
	}
	return integer(n)
}

func (s *session) exists(keys [][]byte) resp.Value {
	var n int64
	for _, key := range keys {
		if _, found := s.store.get(key); found {
			n++
		}
	}
	return integer(n)
}
