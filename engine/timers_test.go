//go:build unix

package engine_test

import (
	"errors"
	"math"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

func sending(s string) func(*frameConn) error {
	return func(c *frameConn) error { return c.Send(text(s)) }
}

func TestAfterRunsOnceInOrderAndNeverEarly(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		began := time.Now()
		u := v.start(t, &frameServer{OnOpen: func(c *frameConn) error {
			c.After(-time.Hour, sending("at once"))
			c.After(brief, sending("soon"))
			c.After(math.MaxInt64, sending("never"))
			c.After(0, sending("stopped"))()
			c.After(3*brief, sending("later"))
			return nil
		}})
		c, p := u.connect()
		if p.hear("at once", "soon", "later"); time.Since(began) < 3*brief {
			t.Errorf("all came within %v", time.Since(began))
		}
		settle(t, c)
		c.After(brief, func(*frameConn) error { return errEvicted })
		p.wantEOF()
		if e := u.wantClose(codec.ReasonApplication); !errors.Is(e, errEvicted) {
			t.Errorf("got %v", e)
		}
	}, mainTransports)
}

func TestEveryRepeatsUntilItIsStopped(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		_, p := v.start(t, &frameServer{OnOpen: func(c *frameConn) error {
			var stop func()
			ticks := 0
			stop = c.Every(0, func(c *frameConn) error {
				if ticks++; ticks == 3 {
					stop()
					c.After(brief, sending("over"))
				}
				return c.Send(text("tick"))
			})
			return nil
		}}).connect()
		p.hear("tick", "tick", "tick", "over")
	}, mainTransports)
}

func TestTimersTakeTurnsWithHandlersAndEndWithTheConnection(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		var running, ticks atomic.Int32
		var closed atomic.Bool
		callback := func() {
			if running.Add(1) > 1 || closed.Load() {
				t.Error("a callback ran beside another, or after OnClose")
			}
			time.Sleep(time.Millisecond)
			running.Add(-1)
		}
		u := v.start(t, &frameServer{
			OnMessage: func(c *frameConn, m *frame) error { callback(); return c.Send(m) },
			OnClose:   func(*frameConn, *engine.CloseError) { callback(); closed.Store(true) },
		})
		c, p := u.connect()
		tick := func(*frameConn) error { callback(); ticks.Add(1); return nil }
		c.Every(time.Millisecond, tick) // it is always due
		for ticks.Load() < 20 {
			p.roundTrip()
		}
		check(t, c.Close())
		u.wantClose(codec.ReasonClosed)
		c.After(0, tick)
		time.Sleep(brief)
	}, handlers, mainTransports)
}

func TestTimersGoOnWhileAConnectionIsPaused(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		_, p := v.start(t, &frameServer{OnMessage: func(c *frameConn, m *frame) error {
			c.Pause()
			c.After(brief, func(c *frameConn) error { c.Resume(); return c.Send(text("resumed")) })
			return c.Send(m)
		}}).connect()
		p.say("one", "two")
		p.halfClose()
		p.hear("one", "resumed", "two", "resumed")
		p.wantEOF()
	}, handlers, mainTransports)
}

func TestConnectionHasItsOwnTimeouts(t *testing.T) {
	const limit = 2 * pastQuiet
	each(t, func(t *testing.T, v variant) {
		for reason, c := range map[codec.Reason]struct {
			limits func(time.Duration) engine.Limits
			set    func(*frameConn, time.Duration)
		}{
			codec.ReasonIdleTimeout: {func(d time.Duration) engine.Limits { return engine.Limits{IdleTimeout: d} }, (*frameConn).SetIdleTimeout},
			codec.ReasonReadTimeout: {func(d time.Duration) engine.Limits { return engine.Limits{ReadTimeout: d} }, (*frameConn).SetReadTimeout},
		} {
			u := v.start(t, &frameServer{Limits: c.limits(-1)})
			_, neighbour := u.connect()
			shortened, _ := u.connect()
			settle(t, shortened)
			c.set(shortened, brief)
			u.wantClose(reason)
			neighbour.roundTrip()

			u = v.start(t, &frameServer{Limits: c.limits(limit), OnOpen: func(conn *frameConn) error { c.set(conn, -1); return nil }})
			exempt, p := u.connect()
			time.Sleep(limit + 2*brief)
			u.wantNoClose()
			c.set(exempt, 0)
			u.wantClose(reason)
			p.wantEOF()
		}
	}, via("tcp"))
}

func TestReadTimeoutEndsAPeerThatOnlyListens(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Limits: engine.Limits{ReadTimeout: 4 * brief}, OnOpen: func(c *frameConn) error {
			c.Every(brief/5, sending("news"))
			return nil
		}})
		u.connect()
		u.wantClose(codec.ReasonReadTimeout)
	}, mainTransports)
}

func TestReadTimeoutSparesAPeerThatTalksOrIsNotRead(t *testing.T) {
	const timeout = 2 * time.Second
	each(t, func(t *testing.T, v variant) {
		u, spoke := v.start(t, &frameServer{}), time.Now()
		paused, held := u.connect()
		talking, p := u.connect()
		paused.Pause()
		paused.SetReadTimeout(timeout)
		talking.SetReadTimeout(timeout)
		for range 25 {
			began := time.Now()
			_, err := p.Write(frames(nil))
			time.Sleep(timeout / 20)
			if time.Since(began) > timeout/2 || began.Sub(spoke) > timeout/2 {
				t.Log("the machine is too busy for the peer to keep talking; the simulation checks this half")
				return
			}
			check(t, err)
			spoke = began
		}
		talking.SetReadTimeout(-1)
		paused.Resume()
		held.roundTrip()
		u.wantNoClose()
	}, via("tcp"))
}
