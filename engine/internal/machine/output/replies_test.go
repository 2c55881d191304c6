package output

import (
	"errors"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// modelPlace is what a place of Replies should hold.
type modelPlace struct {
	place  Place
	filled bool
	bytes  string
	result error // of its function, if it has one
	memory int
}

// replyModel is Replies, and its places in order.
type replyModel struct {
	Replies
	t      *testing.T
	random *rand.Rand
	places []modelPlace
	last   Place
	most   int
}

func (m *replyModel) reserve() {
	m.last++
	expect.Equal(m.t, "the new place", m.Reserve(), m.last)
	m.places = append(m.places, modelPlace{place: m.last})
	m.most = max(m.most, len(m.places))
}

func (m *replyModel) fill(p *modelPlace) {
	var reply Reply
	switch name := strconv.Itoa(int(p.place)); m.random.IntN(4) {
	case 0:
		p.bytes, p.memory, reply.Rest = name, smallest, []byte(name)
	case 1:
		head := buffer(name + text(smallest/2))
		reply.Head, reply.Rest = &head, []byte(text(m.random.IntN(2)))
		p.bytes, p.memory = string(head.Bytes())+string(reply.Rest), smallest
	case 2:
		result := errors.New(name)
		reply.Send, reply.Size = func() error { return result }, m.random.IntN(100)
		p.result, p.memory = result, reply.Size
	}
	p.filled = true
	m.Fill(p.place, &reply)
	if reply.Head != nil {
		clear(reply.Head.Bytes()) // the caller uses its buffers again
	}
	clear(reply.Rest)
}

// release takes the first reply, or gives its place up unfilled.
func (m *replyModel) release() {
	bytes, send, ok := m.Take()
	expect.Equal(m.t, "a reply is ready", ok, len(m.places) > 0 && m.places[0].filled)
	if ok {
		want := &m.places[0]
		expect.Equal(m.t, "its bytes", string(bytes.Bytes()), want.bytes)
		var result error
		if send != nil {
			result = send()
		}
		expect.Equal(m.t, "the result of its function", result, want.result)
		want.memory = 0
		m.check()
		_, _, ok = m.Take()
		expect.Equal(m.t, "a reply is ready while one is being sent", ok, false)
	}
	if len(m.places) > 0 {
		m.Pop()
		m.places = m.places[1:]
	}
}

func (m *replyModel) check() {
	memory := 0
	for i, p := range m.places {
		memory += p.memory
		expect.Equal(m.t, "Vacant and First", [2]bool{m.Vacant(p.place), m.First(p.place)}, [2]bool{!p.filled, i == 0})
	}
	expect.Equal(m.t, "Len and Memory", [2]int{m.Len(), m.Memory()}, [2]int{len(m.places), memory})
	for _, p := range []Place{0, m.last - Place(len(m.places)), m.last + 1} {
		expect.Equal(m.t, "Vacant, for no place", m.Vacant(p), false)
	}
	expect.Equal(m.t, "a ring is kept", m.ring != nil, len(m.places) > 0)
}

func TestRepliesAgainstAModel(t *testing.T) {
	for seed := range uint64(5) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			m := &replyModel{t: t, random: rand.New(rand.NewPCG(seed, 0))}
			for i := range 1200 {
				// The places grow and shrink in number by turns, and every second peak is dropped.
				reserving := [...]int{6, 1}[i/150%2]
				switch step := m.random.IntN(10); {
				case i%600 == 450:
					m.Drop()
					m.places = nil
				case step < reserving:
					m.reserve()
				case step < reserving+3 && len(m.places) > 0:
					if p := &m.places[m.random.IntN(len(m.places))]; !p.filled {
						m.fill(p)
					}
				default:
					m.release()
				}
				m.check()
			}
			expect.Equal(t, "there were places enough to grow the ring twice", m.most > 2*firstRing, true)
		})
	}
}

func TestTheRingGrowsWhileItIsWrappedRound(t *testing.T) {
	m := &replyModel{t: t, random: rand.New(rand.NewPCG(0, 0))}
	m.ring = new(make([]slot, firstRing)) // the pool may hold one that has grown already
	for i := range 4 * firstRing {
		m.reserve()
		m.fill(&m.places[len(m.places)-1])
		if i%4 == 3 {
			m.release()
		}
		m.check()
	}
	expect.Equal(t, "the size of the ring", len(*m.ring), 4*firstRing)
	for len(m.places) > 0 {
		m.release()
	}
}

func TestAWaitingReplyTakesOnlyStorageThatItFills(t *testing.T) {
	for size, want := range map[int]struct{ memory, left int }{
		2 * smallest:   {2 * smallest, 4 * smallest},
		2*smallest + 1: {4 * smallest, 0},
	} {
		var r Replies
		head := buffer(text(4 * smallest))
		head.Truncate(size)
		r.Fill(r.Reserve(), &Reply{Message: Message{Head: &head}})
		expect.Equal(t, "Memory, and the storage left to the caller", [2]int{r.Memory(), head.Cap()}, [2]int{want.memory, want.left})
		r.Drop()
	}
}
