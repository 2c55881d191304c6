package proto

import (
	"cmp"
	"errors"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/units"
	"github.com/framewire-go/framewire/loadgen"
)

type rawAdapter struct{ replySize int }

func (a *rawAdapter) register(f flagSet) {
	if f.use != ForLoad {
		return
	}
	f.Func("reply-size", "raw: `bytes` in each reply (default: as many as in --expect, or else in the request)", func(text string) (err error) {
		if a.replySize, err = units.ParseSize(text); err == nil && a.replySize <= 0 {
			err = errors.New("a reply has at least one byte")
		}
		return err
	})
}

func (a *rawAdapter) open(env Env) (Driver, error) {
	w := frameWire(codec.Raw(), describeFrame)
	w.printer.Resume = func([]byte) int { return 0 }
	if env.use != ForLoad {
		return w, nil
	}
	size := cmp.Or(a.replySize, len(env.Load.Expect))
	w.ReplySize = func(r loadgen.Request) int { return cmp.Or(size, len(r.Payload)) }
	return w, a.checkReplySize(env.Load)
}

func (a *rawAdapter) checkReplySize(l *Load) error {
	switch {
	case a.replySize == 0:
	case l.UDP:
		return cli.Usagef("--reply-size does not apply to a udp: address, where a datagram is one message")
	case l.Config.Scenario != nil:
		return NotWithScenario("reply-size")
	case l.Config.Replies == loadgen.NoReplies:
		return cli.Usagef("--reply-size does not apply with --replies none, which ignores replies")
	case l.Expect != nil && a.replySize != len(l.Expect):
		return cli.Usagef("--reply-size is %d, but --expect has %d bytes, so no reply could match", a.replySize, len(l.Expect))
	}
	return nil
}
