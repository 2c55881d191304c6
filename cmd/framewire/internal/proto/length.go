package proto

import (
	"strconv"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/codec"
)

type lengthAdapter struct {
	order              byteOrder
	size               string
	offset, adjustment int
}

func (a *lengthAdapter) register(f flagSet) {
	a.order.register(f)
	a.size = "4"
	cli.ChoiceFlag(f.cmd, &a.size, "length-size", "length: bytes in the length field", "1", "2", "3", "4", "8", "varint")
	f.IntVar(&a.offset, "length-offset", 0, "length: `bytes` before the length field")
	f.IntVar(&a.adjustment, "length-adjustment", 0, "length: the `number` to add to the field to get the bytes after it")
}

func (a *lengthAdapter) open(Env) (Driver, error) {
	size, err := strconv.Atoi(a.size)
	if err != nil { // the flag's only other choice
		size = codec.Varint
	}
	prefix := codec.LengthPrefix{Size: size, LittleEndian: a.order.littleEndian(), Offset: a.offset, Adjustment: a.adjustment}
	return frameWire(prefix.Protocol(), describeFrame), nil
}
