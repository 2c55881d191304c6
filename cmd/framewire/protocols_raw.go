package main

import "github.com/framewire-go/framewire/codec"

func rawDriver(*protocolFlags) (driver, error) {
	w := frameWire(codec.Raw(), describeFrame)
	w.stream = true
	w.resume = func([]byte) int { return 0 }
	return w, nil
}
