package callback

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

var errFailed = errors.New("failed")

// requestModel is Requests, and what it should hold.
type requestModel struct {
	Requests
	t      *testing.T
	hasIDs bool
	order  []*Request // nil stands for one that only keeps its place
	failed []*Request
}

func (m *requestModel) giveUp(k *Request) {
	i := slices.Index(m.order, k)
	if m.order[i] = nil; m.hasIDs {
		m.order = slices.Delete(m.order, i, i+1)
	}
}

func (m *requestModel) waiting() []*Request {
	return slices.DeleteFunc(slices.Clone(m.order), func(k *Request) bool { return k == nil })
}

// reuse checks that k is over, and then clears it as a caller with a pool does.
func (m *requestModel) reuse(k *Request) {
	m.Fail(k, errFailed)
	expect.Equal(m.t, "Abandon, for one that is over", m.Abandon(k), false)
	*k = Request{}
}

func (m *requestModel) answer(id uint64) {
	i := slices.IndexFunc(m.order, func(k *Request) bool { return !m.hasIDs || k.ID == id })
	expect.Equal(m.t, "Has", m.Has(id), m.hasIDs && i >= 0)
	var want *Request
	if i >= 0 {
		want = m.order[i]
		m.order = slices.Delete(m.order, i, i+1)
	}
	k, found := m.Answer(id)
	expect.Equal(m.t, "found", found, i >= 0)
	expect.Equal(m.t, "the request that is answered", k, want)
	if k != nil {
		m.reuse(k)
	}
}

func (m *requestModel) step(r *rand.Rand) {
	id, waiting := r.Uint64N(8), m.waiting()
	switch step := r.IntN(20); {
	case step < 8 && !m.Has(id):
		k := &Request{ID: id, Async: r.IntN(2) == 0, Own: r.IntN(2) == 0}
		m.Add(k, m.hasIDs)
		m.order = append(m.order, k)
	case step < 13:
		m.answer(id)
	case step < 16 && len(m.failed) > 0:
		k := m.TakeFailed()
		expect.Equal(m.t, "the request that failed", k, m.failed[0])
		expect.Equal(m.t, "its error", k.Err, errFailed)
		m.failed = m.failed[1:]
		m.reuse(k)
	case len(waiting) == 0:
	case step < 17:
		k := waiting[r.IntN(len(waiting))]
		expect.Equal(m.t, "Abandon", m.Abandon(k), true)
		m.giveUp(k)
		m.reuse(k)
	case step < 19:
		k := waiting[r.IntN(len(waiting))]
		m.Fail(k, errFailed)
		m.giveUp(k)
		m.failed = append(m.failed, k)
	default:
		m.FailAll(errFailed)
		for _, k := range waiting {
			m.giveUp(k)
		}
		m.failed = append(m.failed, waiting...)
	}
}

func (m *requestModel) check() {
	var want Counts
	for _, k := range m.order {
		switch {
		case k == nil:
			want.Abandoned++
			continue
		case k.Async:
			want.Async++
		case k.Own:
			want.Own++
		}
		want.Waiting++
	}
	expect.Equal(m.t, "Counts", m.Counts, want)
	expect.Equal(m.t, "Failed", m.Failed(), len(m.failed))
}

func TestRequestsAgainstAModel(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			m, r := &requestModel{t: t, hasIDs: seed%2 == 1}, rand.New(rand.NewPCG(seed, 0))
			for range 300 {
				m.step(r)
				m.check()
			}
		})
	}
}

func TestAFailedRequestMayBeReusedBeforeItsReplyHasCome(t *testing.T) {
	var r Requests
	first, second := new(Request), new(Request)
	r.Add(first, false)
	r.Add(second, false)
	r.FailAll(errFailed)
	*r.TakeFailed() = Request{}
	*r.TakeFailed() = Request{}
	r.Add(first, false)
	for _, want := range []*Request{nil, nil, first} {
		k, found := r.Answer(0)
		expect.Equal(t, "found", found, true)
		expect.Equal(t, "the request that is answered", k, want)
	}
}
