package loadgen

import "time"

// oneWay is the exchange of payloads that get no replies.
type oneWay[M any] struct {
	*endpoint[M]
	payloads *connectionPayloads
}

func (o *oneWay[M]) open(time.Duration)                              { o.ready = true }
func (o *oneWay[M]) receive(*M, time.Duration)                       {}
func (o *oneWay[M]) expire(Cause, time.Duration, time.Duration) bool { return false }
func (o *oneWay[M]) close(Cause, time.Duration)                      {}
func (o *oneWay[M]) pairedByOrder() bool                             { return false }

func (o *oneWay[M]) send(now time.Duration) {
	for o.mayStart(now) {
		payload := o.payloads.at(o.started)
		if !o.write(o.started, payload, nil) {
			return
		}
		r := o.nextRequest(now)
		o.unconfirmed.Add(r, flight{start: r.Start, size: int32(len(payload))})
		o.take(now)
	}
}
