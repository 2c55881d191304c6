package input

import (
	"fmt"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestMailbox(t *testing.T) {
	// Each script has a batch of two messages and then a batch of one. Its
	// letters are t to take a message, g to give it back and d to drop the rest.
	const two, one = 256 + 2*messageWeight, 256 + 100 + messageWeight
	for script, want := range map[string]struct {
		taken        string
		weight, lent int
		fates        string // for each batch, the loans that ended and the times it was recycled
	}{
		"g":      {"", two + one, 0, "[] 0 [] 0"},
		"t":      {"a", two + one, 0, "[] 0 [] 0"},
		"tgg":    {"a", two + one, 0, "[0] 0 [] 0"},
		"tgt":    {"ab", one, two, "[0] 0 [] 0"},
		"tgtg":   {"ab", one, 0, "[0 1] 1 [] 0"},
		"tgtgt":  {"abc", 0, one, "[0 1] 1 [] 0"},
		"tgtgtg": {"abc", 0, 0, "[0 1] 1 [0] 1"},
		"d":      {"", 0, 0, "[] 1 [] 1"},
		"td":     {"a", 0, two, "[] 0 [] 1"},
		"tdg":    {"a", 0, 0, "[0] 1 [] 1"},
	} {
		var m Mailbox
		first, second := &letters{list: []string{"a", "b"}}, &letters{list: []string{"c"}}
		m.Add(&Batch{Messages: first, storage: buffer("a\nb\n")}, 2)
		m.Add(&Batch{Messages: second, storage: buffer("c\n"), Expanded: 100}, 1)
		var taken string
		for _, step := range script {
			switch step {
			case 't':
				b, i := m.Take()
				taken += b.Messages.(*letters).list[i]
			case 'g':
				m.GiveBack()
			case 'd':
				m.Drop()
			}
		}
		expect.Equal(t, script+": taken", taken, want.taken)
		expect.Equal(t, script+": weight and lent weight", [2]int{m.Weight(), m.LentWeight()}, [2]int{want.weight, want.lent})
		expect.Equal(t, script+": waiting", m.Waiting(), want.weight > 0)
		expect.Equal(t, script+": fates", fmt.Sprint(first.expired, first.recycled, second.expired, second.recycled), want.fates)
	}
}

func TestARecycledBatchIsLikeNew(t *testing.T) {
	var m Mailbox
	b := &Batch{Messages: new(letters)}
	for range 2 {
		b.storage = buffer("a\n")
		m.Add(b, 1)
		taken, index := m.Take()
		expect.Equal(t, "the first message of the batch", taken == b && index == 0, true)
		m.GiveBack()
		expect.Equal(t, "storage", b.storage.Cap(), 0)
	}
}
