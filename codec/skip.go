package codec

import "errors"

// SkipOversized returns p, except that it passes over a received frame that is over the
// size limit, where p would close the connection. It keeps none of that frame. The
// framer p must come from [Line], [LineOrEOF], [Delimiter] or [Syslog].
//
// At the end of each such frame, skipped is given its size on the wire, unless it is nil.
// It runs on the event loops, so it must not block. The handler hears nothing of the
// frame, and so cannot answer it.
func SkipOversized(p Protocol[Frame], skipped func(size int)) Protocol[Frame] {
	if p.Err != nil || p.NewCodec == nil {
		return p
	}
	if _, ok := p.NewCodec(Env{}).(skipper); !ok {
		return unusable("SkipOversized needs a framer from Line, LineOrEOF, Delimiter or Syslog")
	}
	return Protocol[Frame]{Layers: p.Layers, NewCodec: func(env Env) Codec[Frame] {
		framer := p.NewCodec(env)
		return wrapCodec(framer, env, func(inner Codec[Frame], _ Env) Codec[Frame] {
			return &skipping{Codec: inner, framer: framer.(skipper), skipped: skipped}
		})
	}}
}

// skipper is a framer that can find the end of a frame without keeping it.
type skipper interface {
	// skip takes the place of Decode, from the start of a frame that Decode has refused. It
	// returns how many bytes of src belong to that frame, and whether they are its last.
	skip(src []byte) (n int, ended bool)
}

type skipping struct {
	Codec[Frame]
	framer  skipper
	skipped func(size int)
	active  bool
	size    int // of the frame so far
}

func (c *skipping) Decode(src []byte, f *Frame) (n int, ok bool, err error) {
	if !c.active {
		if n, ok, err = c.Codec.Decode(src, f); !errors.Is(err, ErrTooLarge) {
			return n, ok, err
		}
		c.size = 0
	}
	n, ended := c.framer.skip(src)
	c.active, c.size = !ended, c.size+n
	if ended && c.skipped != nil {
		c.skipped(c.size)
	}
	return n, false, nil
}

func (*skipping) Stateless() bool { return true }

func (c *skipping) Restart() bool {
	c.active = false
	return true
}
