package proto

import "github.com/framewire-go/framewire/codec"

type decimalAdapter struct{ netstring, syslog bool }

func (a *decimalAdapter) register(f flagSet) {
	f.BoolVar(&a.netstring, "netstring", false, `decimal: frames are netstrings, "5:hello,", and not syslog's "5 hello"`)
	f.BoolVar(&a.syslog, "syslog", false, "decimal: also read syslog messages that have no length, and end at a line end or a zero byte")
	f.cmd.MarkFlagsMutuallyExclusive("netstring", "syslog")
}

func (a *decimalAdapter) open(Env) (Driver, error) {
	switch {
	case a.netstring:
		return frameWire(codec.DecimalLength(":", ","), describeText), nil
	case a.syslog:
		return frameWire(codec.Syslog(), describeText), nil
	}
	return frameWire(codec.DecimalLength(" ", ""), describeText), nil
}
