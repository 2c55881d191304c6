package engine

import (
	"errors"
	"log/slog"

	"github.com/framewire-go/framewire/engine/internal/driver"
)

// LoopOwner is a *[Server] or a *[DatagramServer], for any type of message. See Client.LoopsOf.
type LoopOwner interface{ ownsLoops() }

// loopOwner is what every LoopOwner is.
type loopOwner interface{ placement() placement }

// dialLoops serve all that the functions Dial and DialDatagram have made.
var dialLoops driver.Loops

// placement is where a server or client of either kind runs, and where it logs.
type placement struct {
	loopSet *driver.Loops // its own, which it uses unless it has loopsOf or is single
	loops   int
	loopsOf LoopOwner
	single  bool // it is the client of the function Dial or DialDatagram
	workers int
	logger  *slog.Logger
}

func (p *placement) check() error {
	switch {
	case p.workers < 0 || p.loops < 0:
		return errors.New("engine: Workers and Loops must not be negative")
	case p.loopsOf != nil && p.loops != 0:
		return errors.New("engine: with LoopsOf the Server decides the number of loops, so Loops must not be set as well")
	}
	if owner, ok := p.loopsOf.(loopOwner); ok && owner.placement().loopsOf != nil {
		return errors.New("engine: LoopsOf must be a server that has loops of its own, and no LoopsOf")
	}
	return nil
}

func (p *placement) base(system driver.System) driver.BaseSettings {
	b := driver.BaseSettings{System: system, Logger: p.logger, Loops: p.loopSet, LoopCount: p.loops}
	switch owner, shares := p.loopsOf.(loopOwner); {
	case shares:
		theirs := owner.placement()
		b.Loops, b.LoopCount = theirs.loopSet, max(theirs.loops, 0)
	case p.single:
		b.Loops = &dialLoops
	default:
		b.Watches = true
	}
	return b
}
