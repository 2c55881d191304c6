//go:build poll_opt && (linux || darwin || dragonfly || freebsd) && !framewire_portable

package sock

import "github.com/panjf2000/gnet/v2/pkg/queue"

func (p *Poller) poll() error { return p.poller.Polling() }

// retire keeps s alive to the end of the current batch of events, which under
// gnet's poll_opt tag holds pointers that the garbage collector cannot see.
func (p *Poller) retire(s *fdSocket) {
	_ = p.poller.Trigger(queue.LowPriority, func(any) error { return nil }, s)
}
