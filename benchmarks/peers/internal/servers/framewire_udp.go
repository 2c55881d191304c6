//go:build linux && !without_datagrams

package servers

import (
	"context"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

func init() {
	const onTheLoop = 0
	All = append(All,
		Server{Framewire, wire.UDP, echoOnly, listenFramewireUDP(onTheLoop)},
		Server{Framewire, wire.UDPWorkers, echoOnly, listenFramewireUDP(workers)})
}

func listenFramewireUDP(workers int) Listen {
	return func(config Config) (Listening, error) {
		conn, err := engine.ListenPacket("udp:" + config.Addr)
		if err != nil {
			return Listening{}, err
		}
		server := &engine.DatagramServer[codec.Frame]{
			Protocol:  codec.Raw(),
			Workers:   workers,
			Limits:    engine.DatagramLimits{MaxKernelInput: receiveBuffer},
			OnMessage: func(from engine.Remote[codec.Frame], m *codec.Frame) error { return from.Send(m) },
		}
		return Listening{conn.LocalAddr(), func() error { return server.Serve(context.Background(), conn) }}, nil
	}
}
