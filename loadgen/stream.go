package loadgen

import "fmt"

// stream cuts replies from the bytes of a protocol without message boundaries,
// where there is no scenario to say how.
type stream[M any] struct {
	partial []byte // the start of the oldest request's reply
	text    []byte // for Workload.Text
	reply   M
}

func (k *link[M]) cutReplies(m *M) {
	if k.stream == nil {
		k.stream = new(stream[M])
	}
	d, s := k.dialer, k.stream
	for input := d.Text(m, &s.text); len(input) > 0; {
		if !k.awaitsReply() {
			k.unexpected(func() string { return quote(input) })
			return
		}
		r := k.requestAt(k.flights.head)
		size := d.ReplySize(r)
		if size <= 0 {
			k.run.abort(fmt.Errorf("loadgen: Workload.ReplySize returned %d", size))
			return
		}
		n := min(size-len(s.partial), len(input))
		if r.Payload, input = input[:n], input[n:]; n < size {
			if s.partial = append(s.partial, r.Payload...); len(s.partial) < size {
				return
			}
			r.Payload, s.partial = s.partial, s.partial[:0]
		}
		d.Build(&s.reply, r)
		k.takeReply(&s.reply)
	}
}
