package clients

import (
	"bufio"
	"context"
	"errors"
	"net"
	"runtime"
	"sync"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// multiplexer lets many goroutines make calls on one connection. A caller queues
// its request and waits. One goroutine writes all that is queued, and another hands
// each reply to the oldest call.
type multiplexer struct {
	conn   net.Conn
	queued chan struct{} // wakes the writer; closed once err is set

	mu          sync.Mutex
	out         []byte
	first, last *call
	err         error
}

// call is one goroutine's place in the queue. It is used again, unless its context ended.
type call struct {
	reply []byte
	done  chan error
	next  *call
}

func dialMultiplexer(yield bool) dial {
	return func(ctx context.Context, addr string) (func() exchange, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err != nil {
			return nil, err
		}
		m := &multiplexer{conn: conn, queued: make(chan struct{}, 1)}
		go m.write(yield)
		go func() { m.fail(m.read()) }()
		return m.newExchange, nil
	}
}

func (m *multiplexer) newExchange() exchange {
	c := &call{done: make(chan error, 1)}
	return func(ctx context.Context, payload []byte) ([]byte, error) {
		if err := m.enqueue(c, payload); err != nil {
			return nil, err
		}
		select {
		case err := <-c.done:
			return c.reply, err
		case <-ctx.Done():
			c = &call{done: make(chan error, 1)}
			return nil, ctx.Err()
		}
	}
}

func (m *multiplexer) enqueue(c *call, payload []byte) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.err != nil {
		return m.err
	}
	if m.first == nil {
		m.first = c
	} else {
		m.last.next = c
	}
	m.last, c.next = c, nil
	if len(m.out) == 0 {
		m.queued <- struct{}{} // it has room: the writer takes one before it empties out
	}
	m.out = wire.AppendMessage(m.out, payload, 1)
	return nil
}

// dequeue returns the oldest call, or nil.
func (m *multiplexer) dequeue() *call {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.first
	if c != nil {
		m.first = c.next
	}
	return c
}

// write is woken by the first caller, and so is the next goroutine to run. On one core it
// then seldom finds another request. With yield it lets the other callers run first.
func (m *multiplexer) write(yield bool) {
	var out []byte
	for range m.queued {
		if yield {
			runtime.Gosched()
		}
		m.mu.Lock()
		out, m.out = m.out, out[:0]
		m.mu.Unlock()
		if _, err := m.conn.Write(out); err != nil {
			_ = m.conn.Close() // the reader then fails the calls
		}
	}
}

func (m *multiplexer) read() error {
	r := bufio.NewReaderSize(m.conn, largeBuffer)
	for {
		payload, err := wire.ReadPayload(r)
		if err != nil {
			return err
		}
		c := m.dequeue()
		if c == nil {
			return errors.New("a reply came without a request")
		}
		c.reply = append(c.reply[:0], payload...)
		c.done <- nil
	}
}

// fail ends every call, present and future.
func (m *multiplexer) fail(err error) {
	m.mu.Lock()
	m.err = err
	close(m.queued)
	m.mu.Unlock()
	for c := m.dequeue(); c != nil; c = m.dequeue() {
		c.done <- err
	}
}
