package codec_test

import (
	"encoding/json"
	"fmt"
	"sync/atomic"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/pool"
)

type Order struct {
	Item  string
	Count int
}

// The same struct travels as a line of JSON, and as a WebSocket text message.
func ExampleMap() {
	onLines := codec.Map(codec.Line(),
		func(f codec.Frame) (o Order, err error) {
			err = json.Unmarshal(f.Payload, &o)
			return o, err
		},
		func(_ *pool.Buffer, o Order) (codec.Frame, error) {
			line, err := json.Marshal(o)
			return codec.Frame{Payload: line}, err
		})
	fmt.Println(*echoOnce(onLines, &Order{"tea", 2}))

	onWebSocket := codec.Map(websocket.Config{}.Protocol(),
		func(m websocket.Message) (o Order, err error) {
			err = json.Unmarshal(m.Data, &o)
			return o, err
		},
		func(scratch *pool.Buffer, o Order) (websocket.Message, error) {
			err := json.NewEncoder(scratch).Encode(o)
			return websocket.Message{Text: true, Data: scratch.Bytes()}, err
		})
	fmt.Println(*echoOnce(onWebSocket, &Order{"milk", 1}))
	// Output:
	// {tea 2}
	// {milk 1}
}

type counting struct {
	codec.Codec[websocket.Message]
	sent *atomic.Int64
}

func (c counting) Encode(dst *pool.Buffer, m websocket.Message) error {
	c.sent.Add(1)
	return c.Codec.Encode(dst, m)
}

// A wrapper counts messages, and the WebSocket inside it still pings, compresses and closes.
func ExampleWrap() {
	var sent atomic.Int64
	counted := codec.Wrap(websocket.Config{}.Protocol(),
		func(inner codec.Codec[websocket.Message], _ codec.Env) codec.Codec[websocket.Message] {
			return counting{inner, &sent}
		})
	echoOnce(counted, &websocket.Message{})
	fmt.Println(sent.Load(), "messages")
	// Output: 2 messages
}
