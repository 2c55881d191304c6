//go:build (darwin || dragonfly || freebsd || (linux && framewire_gnet)) && !poll_opt && !framewire_portable

package sock

func (p *Poller) poll() error { return p.poller.Polling(p.callback) }

func (*Poller) retire(*fdSocket) {}
