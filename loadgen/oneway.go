package loadgen

import (
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/match"
)

// oneWay is the exchange of payloads that get no replies.
type oneWay[M any] struct {
	*endpoint[M]
	payloads *connectionPayloads
}

func (o *oneWay[M]) open(time.Duration)                              { o.ready = true }
func (o *oneWay[M]) receive(*M, bool, time.Duration)                 {}
func (o *oneWay[M]) expire(Cause, time.Duration, time.Duration) bool { return false }
func (o *oneWay[M]) close(Cause, time.Duration)                      {}
func (o *oneWay[M]) pairedByOrder() bool                             { return false }

func (o *oneWay[M]) start(r match.Request) bool {
	payload := o.payloads.at(r.Seq)
	if !o.write(r.Seq, payload, nil) {
		return false
	}
	o.unconfirmed.Add(r, flight{start: r.Start, size: int32(len(payload))})
	return true
}
