package input

import (
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/framewire-go/framewire/internal/poison"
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

func TestARun(t *testing.T) {
	// Each script has one batch of four messages. Beside the letters of TestMailbox, it has b to
	// begin a run, n to take its next message, which shows as "-" if there is none, and e to end it.
	for script, want := range map[string]struct {
		taken          string
		inRun, waiting bool
		recycled       int
	}{
		"n":          {"-", false, true, 0},
		"tn":         {"a-", false, true, 0},
		"tb":         {"a", true, true, 0},
		"tbn":        {"ab", true, true, 0},
		"tbnnn":      {"abc-", true, true, 0},
		"tbnnngtbng": {"abc-d-", false, false, 1},
		"tbnengt":    {"ab-c", false, true, 0},
		"tbeegtbn":   {"abc", true, true, 0},
		"tbngtbn":    {"abc-", false, true, 0},
		"tbndn":      {"ab-", false, false, 0},
		"tbndg":      {"ab", false, false, 1},
	} {
		var m Mailbox
		messages := &letters{list: strings.Split("abcd", "")}
		m.Add(&Batch{Messages: messages, storage: buffer("abcd")}, 4)
		weight := m.Weight()
		var taken string
		var expired []int
		onLoan := -1
		for _, step := range script {
			switch step {
			case 't':
				_, onLoan = m.Take()
				taken += messages.list[onLoan]
			case 'b':
				m.BeginRun()
			case 'n':
				b, i := m.Next()
				if b == nil {
					taken += "-"
					break
				}
				if poison.Enabled {
					expired = append(expired, onLoan)
				}
				taken, onLoan = taken+messages.list[i], i
			case 'e':
				m.EndRun()
			case 'g':
				m.GiveBack()
				expired = append(expired, onLoan)
			case 'd':
				m.Drop()
			}
		}
		expect.Equal(t, script+": taken", taken, want.taken)
		expect.Equal(t, script+": in a run, and waiting", [2]bool{m.InRun(), m.Waiting()}, [2]bool{want.inRun, want.waiting})
		expect.Equal(t, script+": loans that ended", fmt.Sprint(messages.expired), fmt.Sprint(expired))
		expect.Equal(t, script+": recycled", messages.recycled, want.recycled)
		expect.Equal(t, script+": weight", m.Weight()+m.LentWeight(), weight*(1-want.recycled))
	}
}

func TestARunIsEndedWhileItsMessagesAreTaken(t *testing.T) {
	const batchSize, leastBatches, leastCuts = 200, 200, 50
	var (
		mu       sync.Mutex // the connection's lock
		m        Mailbox
		cuts     atomic.Int32
		finished atomic.Bool
		loop     sync.WaitGroup
	)
	loop.Go(func() {
		for !finished.Load() {
			mu.Lock()
			if m.InRun() {
				cuts.Add(1)
			}
			m.EndRun()
			mu.Unlock()
			runtime.Gosched()
		}
	})
	defer loop.Wait()
	defer finished.Store(true)

	want := make([]int, batchSize)
	for i := range want {
		want[i] = i
	}
	for n := 0; n < leastBatches || cuts.Load() < leastCuts; n++ {
		messages := new(letters)
		var taken []int
		mu.Lock()
		for m.Add(&Batch{Messages: messages}, batchSize); m.Waiting() && len(taken) <= batchSize; m.GiveBack() {
			b, i := m.Take()
			m.BeginRun()
			mu.Unlock()
			for ; b != nil; b, i = m.Next() {
				if taken = append(taken, i); i == n%batchSize {
					runtime.Gosched() // there may be only one processor
				}
			}
			mu.Lock()
		}
		mu.Unlock()
		if !slices.Equal(taken, want) {
			t.Fatalf("batch %d: took %v", n, taken)
		}
		expect.Equal(t, "times that batch "+strconv.Itoa(n)+" was recycled", messages.recycled, 1)
	}
}
