package engine

import (
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/engine/internal/driver"
)

// starter starts the endpoint of a server or client on its first use, and never after a shutdown.
type starter[E any] struct {
	mu       sync.Mutex
	endpoint atomic.Pointer[E]
	system   driver.System // that the endpoint runs in
	shutDown atomic.Bool
	loops    driver.Loops
}

// mayStart returns why start would fail, as far as that can be known.
func (s *starter[E]) mayStart(check func() error) error {
	if s.shutDown.Load() {
		return ErrShutdown
	}
	return check()
}

func (s *starter[E]) start(system driver.System, check func() error, start func(driver.System) (*E, error)) (e *E, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err = s.mayStart(check); err != nil {
		return nil, err
	}
	if e = s.endpoint.Load(); e == nil {
		e, err = start(system)
		s.endpoint.Store(e)
		s.system = system
	} else if s.system != system {
		return nil, driver.ErrOtherSystem
	}
	return e, err
}

// forbidStart is the first step of a shutdown.
func (s *starter[E]) forbidStart() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shutDown.Store(true)
}
