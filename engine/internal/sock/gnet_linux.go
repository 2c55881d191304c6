//go:build (framewire_gnet || poll_opt) && !framewire_portable

package sock

import "github.com/panjf2000/gnet/v2/pkg/netpoll"

func gnetEvent(ev netpoll.IOEvent, _ netpoll.IOFlags) Event { return epollEvent(ev) }

func (bell) silence() {}
