package clients

import (
	"context"

	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
)

type framewireConn = engine.Conn[dtronix.Message]

func dialFramewire(newExchange func(*framewireConn) exchange) dial {
	return func(ctx context.Context, addr string) (func() exchange, error) {
		c, err := engine.Dial(ctx, addr, dtronix.Plain())
		return func() exchange { return newExchange(c) }, err
	}
}

func framewireCall(c *framewireConn) exchange {
	var request dtronix.Message
	var reply []byte
	keep := func(m *dtronix.Message) error {
		reply = append(reply[:0], m.Frame(0)...)
		return nil
	}
	return func(ctx context.Context, payload []byte) ([]byte, error) {
		request.Reset()
		request.Append(payload)
		err := c.Call(ctx, 0, &request, keep)
		return reply, err
	}
}

func framewireSendReceive(c *framewireConn) exchange {
	var request dtronix.Message
	receive := framewireReceive(c)
	return func(ctx context.Context, payload []byte) ([]byte, error) {
		request.Reset()
		request.Append(payload)
		if err := c.Send(&request); err != nil {
			return nil, err
		}
		return receive(ctx, nil)
	}
}

func framewireReceive(c *framewireConn) exchange {
	return func(ctx context.Context, _ []byte) ([]byte, error) {
		m, err := c.Receive(ctx)
		if err != nil {
			return nil, err
		}
		return m.Frame(0), nil
	}
}
