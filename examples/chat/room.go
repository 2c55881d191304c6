package main

import (
	"bytes"
	"regexp"
	"strings"
	"unicode"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
)

const (
	maxLine     = 4 << 10
	defaultRoom = "lobby"
	roomRule    = "* a room's name is 1 to 32 letters, digits, dots, hyphens or underscores"
)

var roomName = regexp.MustCompile(`^[\pL\pM\pN._-]{1,32}$`)

// chat has a server for each way in. The members of a room hear each other across both.
type chat struct {
	terminals door[codec.Frame]
	browsers  door[websocket.Message]
	bridge    *bridge // nil without Redis
}

// door is a server whose messages of type M each hold one line of the chat.
type door[M any] struct {
	engine.Server[M]
	rooms  engine.Topics[M]
	wrap   func(line []byte) *M
	unwrap func(*M) []byte
	passOn func(room string, line []byte) // to the members who came in another way
}

// member is the state of one connection. Its first line that is no command is its name.
type member struct{ name, room string }

func newChat() *chat {
	ch := new(chat)
	ch.terminals.wrap = func(line []byte) *codec.Frame { return &codec.Frame{Payload: line} }
	ch.terminals.unwrap = func(m *codec.Frame) []byte { return m.Payload }
	ch.terminals.passOn = func(room string, line []byte) {
		ch.browsers.publish(room, line)
		ch.bridge.publish(room, line)
	}
	ch.terminals.open(codec.Line())

	ch.browsers.wrap = func(line []byte) *websocket.Message { return &websocket.Message{Text: true, Data: line} }
	ch.browsers.unwrap = func(m *websocket.Message) []byte { return m.Data }
	ch.browsers.passOn = func(room string, line []byte) {
		ch.terminals.publish(room, line)
		ch.bridge.publish(room, line)
	}
	ch.browsers.open(websocket.Config{}.Protocol())
	return ch
}

// deliver sends a line from another instance to the room's members on this one.
func (ch *chat) deliver(room string, line []byte) {
	line = plain(line) // any client of Redis may have written it
	ch.terminals.publish(room, line)
	ch.browsers.publish(room, line)
}

func (d *door[M]) open(protocol codec.Protocol[M]) {
	d.rooms.Slow = engine.CloseSlow
	d.Server = engine.Server[M]{
		Protocol: protocol,
		Limits: engine.Limits{
			MaxMessageSize:  maxLine,
			MaxQueuedOutput: 1 << 20, // how far a member may fall behind
			IdleTimeout:     -1,      // a quiet room is no reason to leave
		},
		OnOpen:    func(c *engine.Conn[M]) error { return d.enter(c, defaultRoom, "* what is your name?") },
		OnMessage: d.onMessage,
		OnClose:   func(c *engine.Conn[M], _ *engine.CloseError) { d.announce(c, "left") },
	}
}

func (d *door[M]) onMessage(c *engine.Conn[M], m *M) error {
	me, line := engine.State[member](c), string(d.unwrap(m)) // a copy: m ends with this call
	switch command, room, _ := strings.Cut(line, " "); {
	case command == "/join":
		if room = strings.TrimSpace(room); !roomName.MatchString(room) {
			return c.Send(d.wrap([]byte(roomRule)))
		}
		return d.enter(c, room, `* you are now in "`+room+`"`)
	case me.name == "":
		me.name = line
		d.announce(c, "joined")
	default:
		d.tell(c, me.name+": "+line)
	}
	return nil
}

// enter moves c to a room, and greets it there.
func (d *door[M]) enter(c *engine.Conn[M], room, greeting string) error {
	if me := engine.State[member](c); me.room != room {
		if err := d.rooms.Join(c, room); err != nil {
			return err
		}
		d.rooms.Leave(c, me.room)
		d.announce(c, "left")
		me.room = room
		d.announce(c, "joined")
	}
	return c.Send(d.wrap([]byte(greeting)))
}

// announce tells c's room what c did. A member with no name only listens.
func (d *door[M]) announce(c *engine.Conn[M], did string) {
	if name := engine.State[member](c).name; name != "" {
		d.tell(c, "* "+name+" "+did)
	}
}

// tell sends a line to every other member of c's room, wherever they are.
func (d *door[M]) tell(c *engine.Conn[M], text string) {
	room, line := engine.State[member](c).room, plain([]byte(text))
	d.publish(room, line, c)
	d.passOn(room, line)
}

func (d *door[M]) publish(room string, line []byte, except ...*engine.Conn[M]) {
	_, _ = d.rooms.Publish(room, d.wrap(line), except...) // neither codec refuses a plain line
}

// plain returns text as one line of UTF-8 that fits the size limit. A browser takes
// nothing but UTF-8 as text, and a terminal would obey control characters.
func plain(text []byte) []byte {
	text = bytes.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
	// The cut may fall inside a character.
	return bytes.ToValidUTF8(text[:min(len(text), maxLine)], nil)
}
