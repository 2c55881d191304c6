package proto

import "github.com/framewire-go/framewire/codec/dtronix"

// mqAdapter has Dtronix's messages without their encrypted transport.
type mqAdapter struct{ noFlags }

func (mqAdapter) open(env Env) (Driver, error) {
	w := dtronixWire()
	w.Protocol = dtronix.Plain()
	if env.use == ForDecode {
		w.Protocol = dtronix.Config{}.ObservePlain()
	}
	return w, nil
}
