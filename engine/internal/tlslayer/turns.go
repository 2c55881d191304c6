package tlslayer

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
)

// turns passes control between the Layer and the goroutine of its handshake, so
// that only one of them runs at a time. A coroutine of iter.Pull would do that
// too, but is fatal to the process if a callback or a handler locks its thread.
type turns struct {
	resumed chan struct{} // nil until the goroutine starts
	paused  chan struct{} // closed when it ends
	aborted chan struct{}
	cutOff  bool  // the goroutine's own: it has seen aborted, outside its turn
	result  error // the goroutine's, once it has ended
}

func (t *turns) started() bool { return t.resumed != nil }

// start begins the goroutine's first turn.
func (h *handshake) start(ctx context.Context) {
	aborted := make(chan struct{})
	h.turns = turns{resumed: make(chan struct{}, 1), paused: make(chan struct{}), aborted: aborted}
	h.pipe.end, h.pipe.abort = h, sync.OnceFunc(func() { close(aborted) })
	go func() {
		defer close(h.paused)
		defer catch(&h.result)
		growStack(false)
		h.result = errGoexit
		h.result = h.run(ctx)
	}()
}

// growStack gives the goroutine the stack that a handshake with ML-KEM needs, in
// one step. The runtime would double it several times in the middle of crypto/tls,
// and walk every frame each time. Only the size of this function's frame matters,
// so touch is false, and the memory is not written.
//
//go:noinline
func growStack(touch bool) {
	if touch {
		var frame [40 << 10]byte
		runtime.KeepAlive(&frame)
	}
}

var errGoexit = errors.New("tls: a callback ended the handshake's goroutine")

// resume begins its next turn, unless it has been aborted.
func (t *turns) resume() { t.resumed <- struct{}{} }

// wait waits for the end of a turn, and reports whether the handshake has succeeded.
func (h *handshake) wait() bool {
	if _, paused := <-h.paused; paused {
		return false
	}
	if p, ok := errors.AsType[*callbackPanic](h.result); ok {
		panic(p)
	}
	h.err = h.result
	return h.err == nil
}

// pause is how the goroutine ends its turn, and waits for the next.
func (t *turns) pause() {
	t.paused <- struct{}{}
	select {
	case <-t.resumed:
	case <-t.aborted:
		t.cutOff = true
	}
}

// abandon makes the goroutine end, without waiting for it.
func (h *handshake) abandon() {
	if h.started() {
		h.pipe.abort()
	}
}

// callbackPanic carries a panic out of the handshake's goroutine.
type callbackPanic struct{ report string }

func (p *callbackPanic) Error() string { return p.report }

// catch, when deferred, turns a panic into a *callbackPanic in *err.
func catch(err *error) {
	if v := recover(); v != nil {
		*err = &callbackPanic{fmt.Sprintf("%v\n\n%s", v, debug.Stack())}
	}
}
